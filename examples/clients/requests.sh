#!/bin/sh
# Prints a whole NETCONF 1.0 session, for openssh.sh and openssl.sh to send: it
# commits a file, and asks for the stream filters with their counters.
set -eu
config=$(cat "${1?usage: requests.sh CONFIG_FILE}")

cat <<END
<hello xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <capabilities><capability>urn:ietf:params:netconf:base:1.0</capability></capabilities>
</hello>]]>]]>
<rpc message-id="1" xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <edit-config><target><running/></target>$config</edit-config>
</rpc>]]>]]>
<rpc message-id="2" xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <get><filter type="xpath" select="/bridges/bridge/component/stream-filters"/></get>
</rpc>]]>]]>
<rpc message-id="3" xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"><close-session/></rpc>]]>]]>
END
