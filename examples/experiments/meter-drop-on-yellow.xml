<!-- An edit of meter.xml: yellow frames are dropped. -->
<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
  <bridge>
    <name>br0</name>
    <component>
      <name>c0</name>
      <flow-meters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
        <flow-meter-instance-table>
          <flow-meter-instance-id>1</flow-meter-instance-id>
          <drop-on-yellow>true</drop-on-yellow>
        </flow-meter-instance-table>
      </flow-meters>
    </component>
  </bridge>
</bridges>
