<!-- Written by psfpd derive. Change the stream list, not this file. -->
<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>1</index>
  <handle>1</handle>
  <out-facing>
    <input-port>eth0</input-port>
  </out-facing>
  <null-stream-identification>
    <destination-mac>02-00-00-00-00-01</destination-mac>
    <tagged>all</tagged>
    <vlan>100</vlan>
  </null-stream-identification>
  <description xmlns="urn:psfpd:yang:psfpd">talker 1</description>
</stream-identity>
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>2</index>
  <handle>2</handle>
  <out-facing>
    <input-port>eth0</input-port>
  </out-facing>
  <null-stream-identification>
    <destination-mac>02-00-00-00-00-02</destination-mac>
    <tagged>all</tagged>
    <vlan>100</vlan>
  </null-stream-identification>
  <description xmlns="urn:psfpd:yang:psfpd">talker 2</description>
</stream-identity>
<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
  <bridge>
    <name>br0</name>
    <component>
      <name>c0</name>
      <filtering-database>
        <filtering-entry>
          <database-id>1</database-id>
          <vids>100</vids>
          <address>02-00-00-00-00-01</address>
          <entry-type>static</entry-type>
          <port-map>
            <port-ref>2</port-ref>
            <static-filtering-entries>
              <control-element>forward</control-element>
            </static-filtering-entries>
          </port-map>
        </filtering-entry>
        <filtering-entry>
          <database-id>1</database-id>
          <vids>100</vids>
          <address>02-00-00-00-00-02</address>
          <entry-type>static</entry-type>
          <port-map>
            <port-ref>2</port-ref>
            <static-filtering-entries>
              <control-element>forward</control-element>
            </static-filtering-entries>
          </port-map>
        </filtering-entry>
      </filtering-database>
      <flow-meters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
        <flow-meter-instance-table>
          <flow-meter-instance-id>1</flow-meter-instance-id>
          <committed-information-rate>1056528</committed-information-rate>
          <committed-burst-size>140</committed-burst-size>
          <excess-information-rate>0</excess-information-rate>
          <excess-burst-size>0</excess-burst-size>
          <coupling-flag>zero</coupling-flag>
          <color-mode>color-blind</color-mode>
          <drop-on-yellow>false</drop-on-yellow>
          <description xmlns="urn:psfpd:yang:psfpd">talker 1</description>
        </flow-meter-instance-table>
        <flow-meter-instance-table>
          <flow-meter-instance-id>2</flow-meter-instance-id>
          <committed-information-rate>1056528</committed-information-rate>
          <committed-burst-size>140</committed-burst-size>
          <excess-information-rate>0</excess-information-rate>
          <excess-burst-size>0</excess-burst-size>
          <coupling-flag>zero</coupling-flag>
          <color-mode>color-blind</color-mode>
          <drop-on-yellow>false</drop-on-yellow>
          <description xmlns="urn:psfpd:yang:psfpd">talker 2</description>
        </flow-meter-instance-table>
      </flow-meters>
      <stream-gates xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
        <stream-gate-instance-table>
          <stream-gate-instance-id>1</stream-gate-instance-id>
          <gate-enable>true</gate-enable>
          <admin-gate-states>open</admin-gate-states>
          <admin-control-list>
            <gate-control-entry>
              <index>0</index>
              <operation-name xmlns:psfp="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp">psfp:set-gate-and-ipv</operation-name>
              <time-interval-value>100000</time-interval-value>
              <gate-state-value>closed</gate-state-value>
              <ipv-spec>null</ipv-spec>
            </gate-control-entry>
            <gate-control-entry>
              <index>1</index>
              <operation-name xmlns:psfp="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp">psfp:set-gate-and-ipv</operation-name>
              <time-interval-value>50001</time-interval-value>
              <gate-state-value>open</gate-state-value>
              <ipv-spec>null</ipv-spec>
            </gate-control-entry>
            <gate-control-entry>
              <index>2</index>
              <operation-name xmlns:psfp="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp">psfp:set-gate-and-ipv</operation-name>
              <time-interval-value>849999</time-interval-value>
              <gate-state-value>closed</gate-state-value>
              <ipv-spec>null</ipv-spec>
            </gate-control-entry>
          </admin-control-list>
          <admin-cycle-time>
            <numerator>1</numerator>
            <denominator>1000</denominator>
          </admin-cycle-time>
          <admin-base-time>
            <seconds>0</seconds>
            <nanoseconds>0</nanoseconds>
          </admin-base-time>
          <description xmlns="urn:psfpd:yang:psfpd">talker 1, talker 2</description>
        </stream-gate-instance-table>
      </stream-gates>
      <stream-filters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
        <stream-filter-instance-table>
          <stream-filter-instance-id>1</stream-filter-instance-id>
          <stream-handle>1</stream-handle>
          <priority-spec>five</priority-spec>
          <max-sdu-size>116</max-sdu-size>
          <stream-gate-ref>1</stream-gate-ref>
          <flow-meter-ref>1</flow-meter-ref>
          <flow-meter-enable>true</flow-meter-enable>
          <description xmlns="urn:psfpd:yang:psfpd">talker 1</description>
        </stream-filter-instance-table>
        <stream-filter-instance-table>
          <stream-filter-instance-id>2</stream-filter-instance-id>
          <stream-handle>2</stream-handle>
          <priority-spec>six</priority-spec>
          <max-sdu-size>116</max-sdu-size>
          <stream-gate-ref>1</stream-gate-ref>
          <flow-meter-ref>2</flow-meter-ref>
          <flow-meter-enable>true</flow-meter-enable>
          <description xmlns="urn:psfpd:yang:psfpd">talker 2</description>
        </stream-filter-instance-table>
      </stream-filters>
    </component>
  </bridge>
</bridges>
</config>
