#!/bin/sh
# Commits a file with netopeer2-cli, then prints the stream filters with their
# counters, and the notifications. The agent's host key must be in
# ~/.ssh/known_hosts. netopeer2-cli remembers the key pair, and takes no path
# with a space in it.
set -eu
usage='usage: netopeer2.sh HOST PORT KEY_FILE CONFIG_FILE'
host=${1?$usage} port=${2?$usage} key=${3?$usage} config=${4?$usage}
events=$(mktemp)
trap 'rm -f "$events"' EXIT
confirmed() { grep -q '<confirm-event>complete' "$events"; }

{
	cat <<-END
		knownhosts --mode strict
		auth keys add $key.pub $key
		connect --ssh --host $host --port $port --login admin
		subscribe --out $events
		lock --target candidate
		edit-config --target candidate --config=$config
		commit --confirmed --confirm-timeout 60
		commit
		unlock --target candidate
		get --filter-xpath /bridges/bridge/component/stream-filters
		get-data --datastore operational --filter-xpath /switch/in-sync
	END
	for _ in $(seq 60); do confirmed || sleep 1; done
	echo disconnect
} | netopeer2-cli

cat "$events"
confirmed
