#!/bin/sh
# Commits a file over TLS with nothing but openssl, then prints the stream filters
# with their counters. HOST must be a DNS name in the agent's certificate.
set -eu
usage='usage: openssl.sh HOST PORT CA_FILE CERT_FILE KEY_FILE CONFIG_FILE'
host=${1?$usage} port=${2?$usage} ca=${3?$usage} cert=${4?$usage} key=${5?$usage}
requests=$("$(dirname "$0")/requests.sh" "${6?$usage}")

replies=$(printf '%s\n' "$requests" |
	openssl s_client -quiet -connect "$host:$port" -cert "$cert" -key "$key" \
		-CAfile "$ca" -verify_hostname "$host" -verify_return_error -verify_quiet)
printf '%s\n' "${replies#*]]>]]>}"
case $replies in *'<rpc-error>'* | '') exit 1 ;; esac
