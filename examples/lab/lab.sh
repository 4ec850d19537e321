#!/bin/sh
# A talker, psfpd's embedded switch and a listener, each in a network namespace:
#
#   talker: eth0, 192.0.2.1 --- eth0 :switch: eth1 --- eth0, 192.0.2.2 :listener
#
# The host's own network is left alone.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
state=/run/psfpd-lab

usage() {
	cat >&2 <<END
usage: $0 up                    set the lab up, with lab.xml
       $0 talker COMMAND...     run a command there; likewise listener and switch
       $0 psfpd COMMAND...      run status, apply or clear-latch on the lab's agent
       $0 gptp                  run ptp4l in all three, with the talker as grandmaster
       $0 down                  remove the lab
END
	exit 2
}

fail() {
	echo "$0: $*" >&2
	exit 1
}

exists() { [ -e "/run/netns/psfpd-$1" ]; }

within() {
	exists "$1" || fail "the lab is not up; run: $0 up"
	namespace=psfpd-$1
	shift
	ip netns exec "$namespace" "$@"
}

find_psfpd() {
	if [ -z "${PSFPD:-}" ] && [ -x "$here/../../bin/psfpd" ]; then
		PSFPD=$here/../../bin/psfpd
	fi
	PSFPD=$(command -v "${PSFPD:-psfpd}") || fail "found no psfpd; run make, or set PSFPD to its path"
}

# runs NAMESPACE PID_FILE trusts a process id only while that process is in the lab.
runs() { [ -f "$2" ] && exists "$1" && ip netns pids "psfpd-$1" | grep -qx "$(cat "$2")"; }

# host NAME SWITCH_PORT NUMBER
host() {
	ip netns add "psfpd-$1"
	ip -n psfpd-switch link add name "$2" type veth peer name eth0 netns "psfpd-$1"
	ip -n "psfpd-$1" link set eth0 address "02:00:00:00:00:0$3"
	# Left alone, both ends would announce themselves by IPv6.
	if [ -d /proc/sys/net/ipv6 ]; then
		ip -n "psfpd-$1" link set eth0 addrgenmode none
		ip -n psfpd-switch link set "$2" addrgenmode none
	fi
	ip -n "psfpd-$1" address add "192.0.2.$3/24" dev eth0
	ip -n "psfpd-$1" link set lo up
	ip -n "psfpd-$1" link set eth0 up
	ip -n psfpd-switch link set "$2" up
}

up() {
	find_psfpd
	if exists switch || exists talker || exists listener; then
		fail "the lab is already up; run: $0 down"
	fi
	trap down EXIT
	trap 'exit 1' INT TERM
	ip netns add psfpd-switch
	ip -n psfpd-switch link set lo up
	host talker eth0 1
	host listener eth1 2

	mkdir -p "$state"
	: >"$state/log"
	ip netns exec psfpd-switch nohup "$PSFPD" serve --state-dir "$state/agent" --clock host \
		--port eth0=0 --port eth1=1 --attach 0=eth0 --attach 1=eth1 </dev/null >>"$state/log" 2>&1 &
	echo $! >"$state/pid"
	until grep -q 'listening on' "$state/log"; do
		kill -0 $! 2>/dev/null || fail "psfpd has ended: $(cat "$state/log")"
		sleep 0.1
	done
	within switch "$PSFPD" apply "$here/lab.xml" --state-dir "$state/agent" >/dev/null
	trap - EXIT
	cat <<END
The lab is up, and the agent logs to $state/log. Try:
  $0 talker ping -c 3 192.0.2.2               # passes
  $0 talker ping -c 3 -W 1 -s 1000 192.0.2.2  # is dropped for its size
  $0 psfpd status
  $0 down
END
}

# ptp NAME OPTION...
ptp() {
	name=$1
	shift
	ip netns exec "psfpd-$name" nohup ptp4l -f "$here/gptp.cfg" -m -q --uds_address "$state/ptp4l-$name" "$@" \
		</dev/null >"$state/ptp4l-$name.log" 2>&1 &
	echo $! >"$state/ptp4l-$name.pid"
}

# psfpd forwards no frame of gPTP, so the switch's own ptp4l carries the time across.
gptp() {
	runs switch "$state/pid" || fail "the lab is not up; run: $0 up"
	command -v ptp4l >/dev/null || fail "needs the command ptp4l, of linuxptp"
	[ ! -f "$state/ptp4l-switch.pid" ] || fail "ptp4l runs already"
	ptp talker -i eth0 --priority1 1
	ptp switch -i eth0 -i eth1
	ptp listener -i eth0 -s
	echo "ptp4l runs. Within some seconds the listener has the talker's time; see $state/ptp4l-listener.log"
}

# stop NAMESPACE PID_FILE
stop() {
	runs "$@" || return 0
	kill "$(cat "$2")"
	while runs "$@"; do sleep 0.1; done
}

down() {
	for name in talker listener switch; do
		stop $name "$state/ptp4l-$name.pid"
	done
	stop switch "$state/pid"
	for name in talker listener switch; do
		if exists $name; then ip netns delete psfpd-$name; fi
	done
	rm -rf "$state"
}

action=${1:-}
case $action:$# in
up:1 | gptp:1 | down:1) ;;
talker:1 | listener:1 | switch:1 | psfpd:1) usage ;;
talker:* | listener:* | switch:* | psfpd:*) ;;
*) usage ;;
esac
shift
[ "$(id -u)" = 0 ] || fail "network namespaces need root; run it with sudo"
command -v ip >/dev/null || fail "needs the command ip, of iproute2"

case $action in
up) up ;;
gptp) gptp ;;
down) down ;;
psfpd)
	find_psfpd
	within switch "$PSFPD" "$@" --state-dir "$state/agent"
	;;
*) within "$action" "$@" ;;
esac
