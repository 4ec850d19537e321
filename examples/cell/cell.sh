#!/bin/sh
# The lab of docs/tutorial.md: two bridges and their devices, in one network namespace.
#
#   drive1 --- eth0           eth0 --- plc
#   drive2 --- eth1  left     eth1 --- recorder
#   camera --- eth2     right eth2 --- panel
#              eth3 --------- eth3
#
# The host's own network is left alone.
set -eu

bin=$(cd "$(dirname "$0")/../.." && pwd)/bin
PSFPD=${PSFPD:-$bin/psfpd}
TALKER=${TALKER:-$bin/talker}
namespace=psfpd-cell
state=/run/$namespace

usage() {
	cat >&2 <<END
usage: $0 up                    start both bridges, with no streams
       $0 left COMMAND...       run apply, status or watch on that bridge; likewise right
       $0 talk [TALKER LATE]    start the talkers; make drive1, drive2 or camera late by a time
       $0 run COMMAND...        run a command in the lab's network, such as a browser
       $0 down                  remove the lab
END
	exit 2
}

fail() {
	echo "$0: $*" >&2
	exit 1
}

exists() { [ -e "/run/netns/$namespace" ]; }

run() {
	exists || fail "the lab is not up; run: $0 up"
	ip netns exec $namespace "$@"
}

# start NAME COMMAND...
start() {
	name=$1
	shift
	: >"$state/$name.log"
	ip netns exec $namespace nohup "$@" </dev/null >>"$state/$name.log" 2>&1 &
	echo $! >"$state/$name.pid"
}

# A process id is trusted only while that process is in the lab.
runs() { [ -f "$state/$1.pid" ] && exists && ip netns pids $namespace | grep -qx "$(cat "$state/$1.pid")"; }

stop() {
	for name in "$@"; do
		if runs "$name"; then kill "$(cat "$state/$name.pid")"; fi
		while runs "$name"; do sleep 0.1; done
	done
}

cable() {
	ip -n $namespace link add name "$1" type veth peer name "$2"
	for end in "$1" "$2"; do
		# Left alone, each end would announce itself by IPv6.
		if [ -d /proc/sys/net/ipv6 ]; then ip -n $namespace link set "$end" addrgenmode none; fi
		ip -n $namespace link set "$end" up
	done
}

# bridge NAME WEB_PORT
bridge() {
	start "$1" "$PSFPD" serve --clock host --state-dir "$state/$1" --listen 127.0.0.1:0 --web "127.0.0.1:$2" \
		--port eth0=0 --port eth1=1 --port eth2=2 --port eth3=3 \
		--attach "0=${1}0" --attach "1=${1}1" --attach "2=${1}2" --attach "3=${1}3"
	until grep -q 'listening on' "$state/$1.log"; do
		kill -0 $! 2>/dev/null || fail "psfpd has ended: $(cat "$state/$1.log")"
		sleep 0.1
	done
}

up() {
	if exists; then fail "the lab is already up; run: $0 down"; fi
	[ -x "$PSFPD" ] || fail "found no $PSFPD; run make, or set PSFPD to its path"
	trap down EXIT
	trap 'exit 1' INT TERM
	mkdir -p $state
	ip netns add $namespace
	ip -n $namespace link set lo up
	cable drive1 left0
	cable drive2 left1
	cable camera left2
	cable left3 right3
	cable plc right0
	cable recorder right1
	cable panel right2
	bridge left 8841
	bridge right 8842
	trap - EXIT
	echo "The lab is up. Within it, the live pages are at http://127.0.0.1:8841/ and :8842."
}

# talker INTERFACE NUMBER PRIORITY PERIOD FRAMES SIZE AT sends a row of tutorial.csv.
talker() {
	by=0
	if [ "$1" = "$slow" ]; then by=$late; fi
	start "$1" "$TALKER" -interface "$1" -destination "02:00:00:00:00:0$2" -vlan 100 -priority "$3" \
		-period "$4" -frames "$5" -size "$6" -at "$7" -late "$by"
}

talk() {
	slow=${1:-} late=${2:-}
	case $slow in '' | drive1 | drive2 | camera) ;; *) fail "there is no talker $slow; take drive1, drive2 or camera" ;; esac
	[ -x "$TALKER" ] || fail "found no $TALKER; run: go build -o bin/ ./examples/cell/talker"
	run true
	stop drive1 drive2 camera panel
	talker drive1 1 5 2ms 1 128 200us
	talker drive2 2 5 2ms 1 128 800us
	talker camera 3 3 10ms 4 1400 1400us
	talker panel 4 1 100ms 2 600 0
	sleep 0.5
	for name in drive1 drive2 camera panel; do
		runs $name || fail "$name does not send: $(head -n 1 "$state/$name.log")"
	done
	echo "Four talkers send${slow:+, and $slow is $late late}."
}

down() {
	stop drive1 drive2 camera panel left right
	if exists; then ip netns delete $namespace; fi
	rm -rf $state
}

action=${1:-}
case $action:$# in
up:1 | down:1 | talk:1 | talk:3) ;;
left:1 | right:1 | run:1) usage ;;
left:* | right:* | run:*) ;;
*) usage ;;
esac
shift
[ "$(id -u)" = 0 ] || fail "network namespaces need root; run it with sudo"
command -v ip >/dev/null || fail "needs the command ip, of iproute2"

case $action in
left | right) run "$PSFPD" "$@" --state-dir "$state/$action" ;;
*) "$action" "$@" ;;
esac
