# What ./run shows, unless it is given a command.
set -eu
step() { printf '\n== %s\n' "$1"; }

step "London calls Paris and Rome, eight times each."
dial london paris 8
dial london rome 8
node london call list

step "Sixteen more calls are too many for London's link, so the last callers hear busy. No phone rings for them."
dial london paris 16
phones
grep -h -m1 busy london-callers.*.log

step "The link's capacity falls to 15 calls. Just enough are hung up, at both ends."
node london set wan threshold 1.1Mbit
node london set wan excess 1.3Mbit
node london set wan queue 2.5Mbit
sleep 3
phones
node london call list

if [ -t 0 ]; then
	step "The calls go on. Look at the live page, and press Enter to take the domain down."
	read -r
fi
