<!-- Two streams, on eth0 and eth1, to one listener. Each has a gate of its own, and both are open. -->
<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
    <index>1</index>
    <handle>1</handle>
    <out-facing>
      <input-port>eth0</input-port>
    </out-facing>
    <null-stream-identification>
      <destination-mac>02-00-00-00-00-01</destination-mac>
      <tagged>tagged</tagged>
      <vlan>10</vlan>
    </null-stream-identification>
  </stream-identity>
  <stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
    <index>2</index>
    <handle>2</handle>
    <out-facing>
      <input-port>eth1</input-port>
    </out-facing>
    <null-stream-identification>
      <destination-mac>02-00-00-00-00-01</destination-mac>
      <tagged>tagged</tagged>
      <vlan>10</vlan>
    </null-stream-identification>
  </stream-identity>
  <bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
    <bridge>
      <name>br0</name>
      <component>
        <name>c0</name>
        <!-- The listener is on eth2, which is bridge port 3. -->
        <filtering-database>
          <filtering-entry>
            <database-id>1</database-id>
            <vids>10</vids>
            <address>02-00-00-00-00-01</address>
            <entry-type>static</entry-type>
            <port-map>
              <port-ref>3</port-ref>
              <static-filtering-entries>
                <control-element>forward</control-element>
              </static-filtering-entries>
            </port-map>
          </filtering-entry>
        </filtering-database>
        <stream-filters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
          <stream-filter-instance-table>
            <stream-filter-instance-id>1</stream-filter-instance-id>
            <stream-handle>1</stream-handle>
            <priority-spec>wildcard</priority-spec>
            <max-sdu-size>1264</max-sdu-size>
            <stream-gate-ref>1</stream-gate-ref>
          </stream-filter-instance-table>
          <stream-filter-instance-table>
            <stream-filter-instance-id>2</stream-filter-instance-id>
            <stream-handle>2</stream-handle>
            <priority-spec>wildcard</priority-spec>
            <max-sdu-size>1264</max-sdu-size>
            <stream-gate-ref>2</stream-gate-ref>
          </stream-filter-instance-table>
        </stream-filters>
        <stream-gates xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
          <stream-gate-instance-table>
            <stream-gate-instance-id>1</stream-gate-instance-id>
            <admin-gate-states>open</admin-gate-states>
          </stream-gate-instance-table>
          <stream-gate-instance-table>
            <stream-gate-instance-id>2</stream-gate-instance-id>
            <admin-gate-states>open</admin-gate-states>
          </stream-gate-instance-table>
        </stream-gates>
      </component>
    </bridge>
  </bridges>
</config>
