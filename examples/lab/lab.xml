<!-- The lab's one stream: all that the talker sends to the listener, in SDUs of at most 500 octets. -->
<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
    <index>1</index>
    <handle>1</handle>
    <out-facing>
      <input-port>eth0</input-port>
    </out-facing>
    <null-stream-identification>
      <destination-mac>02-00-00-00-00-02</destination-mac>
    </null-stream-identification>
  </stream-identity>

  <bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
    <bridge>
      <name>br0</name>
      <component>
        <name>c0</name>

        <stream-filters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
          <stream-filter-instance-table>
            <stream-filter-instance-id>1</stream-filter-instance-id>
            <stream-handle>1</stream-handle>
            <priority-spec>wildcard</priority-spec>
            <max-sdu-size>500</max-sdu-size>
            <stream-gate-ref>1</stream-gate-ref>
          </stream-filter-instance-table>
        </stream-filters>

        <!-- Set admin-gate-states to closed, and apply this file again, to cut the stream off. -->
        <stream-gates xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
          <stream-gate-instance-table>
            <stream-gate-instance-id>1</stream-gate-instance-id>
            <admin-gate-states>open</admin-gate-states>
          </stream-gate-instance-table>
        </stream-gates>
      </component>
    </bridge>
  </bridges>
</config>
