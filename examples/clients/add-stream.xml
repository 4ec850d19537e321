<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <!-- One stream in VLAN 20, with a size limit and a gate of its own. -->
  <stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
    <index>100</index>
    <handle>100</handle>
    <null-stream-identification>
      <destination-mac>02-00-00-00-01-00</destination-mac>
      <tagged>tagged</tagged>
      <vlan>20</vlan>
    </null-stream-identification>
  </stream-identity>
  <bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
    <bridge>
      <name>br0</name>
      <component>
        <name>c0</name>
        <stream-filters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
          <stream-filter-instance-table>
            <stream-filter-instance-id>100</stream-filter-instance-id>
            <stream-handle>100</stream-handle>
            <priority-spec>wildcard</priority-spec>
            <max-sdu-size>512</max-sdu-size>
            <stream-gate-ref>100</stream-gate-ref>
          </stream-filter-instance-table>
        </stream-filters>
        <!-- Open for the first 2 ms of every 5. -->
        <stream-gates xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"
                      xmlns:psfp="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp">
          <stream-gate-instance-table>
            <stream-gate-instance-id>100</stream-gate-instance-id>
            <gate-enable>true</gate-enable>
            <admin-control-list>
              <gate-control-entry>
                <index>0</index>
                <operation-name>psfp:set-gate-and-ipv</operation-name>
                <time-interval-value>2000000</time-interval-value>
                <gate-state-value>open</gate-state-value>
                <ipv-spec>six</ipv-spec>
              </gate-control-entry>
              <gate-control-entry>
                <index>1</index>
                <operation-name>psfp:set-gate-and-ipv</operation-name>
                <time-interval-value>3000000</time-interval-value>
                <gate-state-value>closed</gate-state-value>
                <ipv-spec>null</ipv-spec>
              </gate-control-entry>
            </admin-control-list>
          </stream-gate-instance-table>
        </stream-gates>
      </component>
    </bridge>
  </bridges>
</config>
