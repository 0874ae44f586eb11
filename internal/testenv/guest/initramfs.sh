#!/bin/sh
# Prints a folder that holds Debian's kernel, and an initramfs that borrows the host's /usr.
# Nothing is installed on the host.
set -eu
PATH="$PATH:/usr/sbin:/sbin"
here=$(dirname "$(realpath "$0")")
kernel() { apt-cache depends linux-image-amd64 2>/dev/null | sed -n 's/^ *Depends: \(linux-image-.*\)/\1/p'; }

out=${XDG_CACHE_HOME:-$HOME/.cache}/pcnd/initramfs-$(cat "$0" "$here/agent.sh" /etc/debian_version | cksum | cut -d' ' -f1)
if [ -d "$out" ]; then
	echo "$out"
	exit
fi
mkdir -p "$(dirname "$out")"
work=$(mktemp -d "$out.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"

download() { [ -n "$(kernel)" ] && apt-get -qq -o APT::Sandbox::User=root download "$(kernel)" >&2; }
# The package lists may be absent or stale.
download || { apt-get -qq update >&2 || true; download; }
dpkg -x linux-image-*.deb kernel
[ -d kernel/lib ] || ln -s usr/lib kernel/lib
version=$(ls kernel/lib/modules)
depmod -b kernel "$version"

mkdir -p out root/bin root/modules
cp "kernel/boot/vmlinuz-$version" out/vmlinuz
cp "$(command -v busybox)" root/bin/
cp "$here/agent.sh" root/
modprobe -d kernel -S "$version" -C /dev/null --show-depends -a \
	virtio_pci 9pnet_virtio 9p vfio_iommu_type1 vfio-pci uio_pci_generic tun bonding \
	veth 8021q sch_ingress cls_bpf mpls_router mpls_iptunnel |
	awk '$1 == "insmod" && !seen[$2]++ { printf "%02d %s\n", ++n, $2 }' |
	while read -r turn module; do xz -dcf "$module" >"root/modules/$turn.ko"; done
cat >root/init <<'END'
#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/usr/bin:/usr/sbin:/bin
mkdir -p /proc /sys /dev /usr /run /tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
for module in /modules/*; do insmod "$module"; done
mount -t 9p -o trans=virtio,version=9p2000.L,msize=262144,cache=loose,ro usr /usr
ln -s usr/lib usr/lib64 /
# BusyBox's shell would prefer its own ip and setpriv.
exec /usr/bin/dash /agent.sh
END
chmod +x root/init
(cd root && find . | cpio --quiet -o -H newc) >out/initrd
mv out "$out"
echo "$out"
