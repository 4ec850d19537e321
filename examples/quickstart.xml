<!-- Four streams in VLAN 10 that arrive on eth0 and share one gate. -->
<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <!-- The demo's conforming talker. -->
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
  <!-- Its talker of oversize frames. -->
  <stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
    <index>2</index>
    <handle>2</handle>
    <out-facing>
      <input-port>eth0</input-port>
    </out-facing>
    <null-stream-identification>
      <destination-mac>02-00-00-00-00-02</destination-mac>
      <tagged>tagged</tagged>
      <vlan>10</vlan>
    </null-stream-identification>
  </stream-identity>
  <!-- Its talker that misses the window. -->
  <stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
    <index>3</index>
    <handle>3</handle>
    <out-facing>
      <input-port>eth0</input-port>
    </out-facing>
    <null-stream-identification>
      <destination-mac>02-00-00-00-00-03</destination-mac>
      <tagged>tagged</tagged>
      <vlan>10</vlan>
    </null-stream-identification>
  </stream-identity>
  <!-- Its talker that sends too fast. -->
  <stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
    <index>4</index>
    <handle>4</handle>
    <out-facing>
      <input-port>eth0</input-port>
    </out-facing>
    <null-stream-identification>
      <destination-mac>02-00-00-00-00-04</destination-mac>
      <tagged>tagged</tagged>
      <vlan>10</vlan>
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
            <max-sdu-size>300</max-sdu-size>
            <stream-gate-ref>1</stream-gate-ref>
          </stream-filter-instance-table>
          <stream-filter-instance-table>
            <stream-filter-instance-id>2</stream-filter-instance-id>
            <stream-handle>2</stream-handle>
            <priority-spec>wildcard</priority-spec>
            <max-sdu-size>300</max-sdu-size>
            <stream-gate-ref>1</stream-gate-ref>
          </stream-filter-instance-table>
          <stream-filter-instance-table>
            <stream-filter-instance-id>3</stream-filter-instance-id>
            <stream-handle>3</stream-handle>
            <priority-spec>wildcard</priority-spec>
            <max-sdu-size>300</max-sdu-size>
            <stream-gate-ref>1</stream-gate-ref>
          </stream-filter-instance-table>
          <stream-filter-instance-table>
            <stream-filter-instance-id>4</stream-filter-instance-id>
            <stream-handle>4</stream-handle>
            <priority-spec>wildcard</priority-spec>
            <max-sdu-size>300</max-sdu-size>
            <stream-gate-ref>1</stream-gate-ref>
            <flow-meter-ref>1</flow-meter-ref>
          </stream-filter-instance-table>
        </stream-filters>

        <!-- Open for the first 4 ms of every 10, into queue 5. -->
        <stream-gates xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"
                      xmlns:psfp="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp">
          <stream-gate-instance-table>
            <stream-gate-instance-id>1</stream-gate-instance-id>
            <gate-enable>true</gate-enable>
            <admin-control-list>
              <gate-control-entry>
                <index>0</index>
                <operation-name>psfp:set-gate-and-ipv</operation-name>
                <time-interval-value>4000000</time-interval-value>
                <gate-state-value>open</gate-state-value>
                <ipv-spec>five</ipv-spec>
              </gate-control-entry>
              <gate-control-entry>
                <index>1</index>
                <operation-name>psfp:set-gate-and-ipv</operation-name>
                <time-interval-value>6000000</time-interval-value>
                <gate-state-value>closed</gate-state-value>
                <ipv-spec>null</ipv-spec>
              </gate-control-entry>
            </admin-control-list>
            <admin-cycle-time>
              <numerator>1</numerator>
              <denominator>100</denominator>
            </admin-cycle-time>
          </stream-gate-instance-table>
        </stream-gates>

        <!-- One frame of 250 octets, with its FCS, every 10 ms. -->
        <flow-meters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
          <flow-meter-instance-table>
            <flow-meter-instance-id>1</flow-meter-instance-id>
            <committed-information-rate>200000</committed-information-rate>
            <committed-burst-size>400</committed-burst-size>
            <excess-information-rate>0</excess-information-rate>
            <excess-burst-size>0</excess-burst-size>
            <coupling-flag>zero</coupling-flag>
            <color-mode>color-blind</color-mode>
            <drop-on-yellow>false</drop-on-yellow>
          </flow-meter-instance-table>
        </flow-meters>
      </component>
    </bridge>
  </bridges>
</config>
