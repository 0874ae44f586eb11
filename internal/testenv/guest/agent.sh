#!/bin/sh
# Runs, in the guest, each script that the host names on the second serial line, and answers with its status.
mkdir -p /share
mount -t 9p -o trans=virtio,version=9p2000.L,msize=262144 share /share
exec <>/dev/ttyS1 >&0
stty raw -echo
echo up
while read -r script; do
	sh -e "/share/$script" >"/share/$script.out" 2>&1 </dev/null
	echo $?
done
