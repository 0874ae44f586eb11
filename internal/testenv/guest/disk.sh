#!/bin/sh
# Makes the disk of a Debian server, with GRUB and systemd, that has what a package depends on and
# recommends. The guest has no network to fetch that from.
set -eu
[ $# -eq 2 ] || { echo "usage: $0 PACKAGE DISK" >&2; exit 2; }
PATH="$PATH:/usr/sbin:/sbin"
here=$(dirname "$(realpath "$0")")
disk=$2
wanted=$(dpkg-deb --show --showformat='${Depends}, ${Recommends}' "$1" | sed 's/ *([^)]*)//g; s/ //g')
suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
"$here/../../../scripts/deps.sh" root
root=$("$here/../../../scripts/root.sh" server "$suite" --variant=minbase \
	--include="linux-image-amd64,grub-pc,systemd-sysv,udev,dbus,kmod,libcap2-bin,iputils-ping,$wanted")

arguments='console=ttyS0 quiet intel_iommu=off mitigations=off cryptomgr.notests'
mkdir -p "$root/etc/default/grub.d" "$root/boot/grub"
printf 'GRUB_TIMEOUT=0\nGRUB_TERMINAL=console\nGRUB_CMDLINE_LINUX="%s"\n' "$arguments" >"$root/etc/default/grub.d/00-guest.cfg"
printf 'linux /vmlinuz root=/dev/vda1 %s\ninitrd /initrd.img\nboot\n' "$arguments" >"$root/boot/grub/grub.cfg"
echo '/dev/vda1 / ext4 defaults 0 0' >"$root/etc/fstab"
install "$here/agent.sh" "$root/agent.sh"
printf '[Unit]\nAfter=multi-user.target\n[Service]\nExecStart=/agent.sh\n' >"$root/etc/systemd/system/agent.service"
mkdir -p "$root/etc/systemd/system/graphical.target.wants"
ln -sf ../agent.service "$root/etc/systemd/system/graphical.target.wants/"

# grub-install would need a block device, so its two images are put in their places here.
cp -R "$root/usr/lib/grub/i386-pc" "$root/boot/grub/"
chroot "$root" grub-mkimage -O i386-pc -o /boot/grub/core.img -p '(hd0,msdos1)/boot/grub' biosdisk part_msdos ext2
truncate -s 3G "$disk"
echo 'start=2048, bootable' | sfdisk --quiet "$disk"
mke2fs -q -t ext4 -E offset=1048576 -d "$root" "$disk" 3000M
dd if="$root/boot/grub/i386-pc/boot.img" of="$disk" bs=440 count=1 conv=notrunc status=none
dd if="$root/boot/grub/core.img" of="$disk" bs=512 seek=1 conv=notrunc status=none
