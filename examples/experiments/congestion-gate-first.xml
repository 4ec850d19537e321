<!-- An edit of congestion.xml: the first stream passes in the first 200 ms of every 400. -->
<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
  <bridge>
    <name>br0</name>
    <component>
      <name>c0</name>
      <stream-gates xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"
                    xmlns:psfp="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp">
        <stream-gate-instance-table>
          <stream-gate-instance-id>1</stream-gate-instance-id>
          <gate-enable>true</gate-enable>
          <admin-control-list>
            <gate-control-entry>
              <index>0</index>
              <operation-name>psfp:set-gate-and-ipv</operation-name>
              <time-interval-value>200000000</time-interval-value>
              <gate-state-value>open</gate-state-value>
              <ipv-spec>null</ipv-spec>
            </gate-control-entry>
            <gate-control-entry>
              <index>1</index>
              <operation-name>psfp:set-gate-and-ipv</operation-name>
              <time-interval-value>200000000</time-interval-value>
              <gate-state-value>closed</gate-state-value>
              <ipv-spec>null</ipv-spec>
            </gate-control-entry>
          </admin-control-list>
        </stream-gate-instance-table>
      </stream-gates>
    </component>
  </bridge>
</bridges>
