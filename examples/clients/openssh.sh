#!/bin/sh
# Commits a file with nothing but ssh, then prints the stream filters with their
# counters. The agent's host key must be in ~/.ssh/known_hosts.
set -eu
usage='usage: openssh.sh HOST PORT KEY_FILE CONFIG_FILE'
host=${1?$usage} port=${2?$usage} key=${3?$usage}
requests=$("$(dirname "$0")/requests.sh" "${4?$usage}")

replies=$(printf '%s\n' "$requests" |
	ssh -F none -o UserKnownHostsFile="$HOME/.ssh/known_hosts" -i "$key" -p "$port" -s "admin@$host" netconf)
printf '%s\n' "${replies#*]]>]]>}"
case $replies in *'<rpc-error>'*) exit 1 ;; esac
