<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <!-- Takes away what add-stream.xml adds. Unlike delete, remove may be repeated. -->
  <stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification"
                   xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" nc:operation="remove">
    <index>100</index>
  </stream-identity>
  <bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge" xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0">
    <bridge>
      <name>br0</name>
      <component>
        <name>c0</name>
        <stream-filters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
          <stream-filter-instance-table nc:operation="remove">
            <stream-filter-instance-id>100</stream-filter-instance-id>
          </stream-filter-instance-table>
        </stream-filters>
        <stream-gates xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
          <stream-gate-instance-table nc:operation="remove">
            <stream-gate-instance-id>100</stream-gate-instance-id>
          </stream-gate-instance-table>
        </stream-gates>
      </component>
    </bridge>
  </bridges>
</config>
