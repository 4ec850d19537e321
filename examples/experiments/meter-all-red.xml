<!-- An edit of meter.xml: after its next drop, the meter drops every frame. -->
<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
  <bridge>
    <name>br0</name>
    <component>
      <name>c0</name>
      <flow-meters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
        <flow-meter-instance-table>
          <flow-meter-instance-id>1</flow-meter-instance-id>
          <mark-all-frames-red-enable>true</mark-all-frames-red-enable>
        </flow-meter-instance-table>
      </flow-meters>
    </component>
  </bridge>
</bridges>
