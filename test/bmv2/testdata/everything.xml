<!-- Every kind of identity, and all of policing that does not depend on time. -->
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>1</index><handle>1</handle><out-facing><input-port>eth0</input-port></out-facing>
  <null-stream-identification>
    <destination-mac>02-00-00-00-00-01</destination-mac><tagged>tagged</tagged><vlan>10</vlan>
  </null-stream-identification>
</stream-identity>
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>2</index><handle>2</handle>
  <null-stream-identification>
    <destination-mac>02-00-00-00-00-02</destination-mac><tagged>all</tagged><vlan>0</vlan>
  </null-stream-identification>
</stream-identity>
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>3</index><handle>3</handle><out-facing><input-port>eth0</input-port></out-facing>
  <ip-stream-identification>
    <destination-mac>02-00-00-00-00-03</destination-mac><tagged>tagged</tagged><vlan>10</vlan>
    <ip-source>192.0.2.1</ip-source><ip-destination>192.0.2.2</ip-destination><dscp>0</dscp>
    <next-protocol>udp</next-protocol><source-port>4000</source-port><destination-port>5001</destination-port>
  </ip-stream-identification>
</stream-identity>
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>4</index><handle>4</handle><out-facing><input-port>eth0</input-port></out-facing>
  <ip-stream-identification>
    <ip-destination>2001:db8::2</ip-destination><next-protocol>udp</next-protocol><destination-port>5001</destination-port>
  </ip-stream-identification>
</stream-identity>
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>5</index><handle>5</handle><out-facing><input-port>eth0</input-port></out-facing>
  <dmac-vlan-stream-identification>
    <down><destination-mac>02-00-00-00-00-05</destination-mac><tagged>tagged</tagged><vlan>10</vlan></down>
    <up><destination-mac>02-00-00-00-00-09</destination-mac><vlan>20</vlan><priority>6</priority></up>
  </dmac-vlan-stream-identification>
</stream-identity>
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>6</index><handle>4</handle><out-facing><output-port>eth1</output-port></out-facing>
  <dmac-vlan-stream-identification>
    <down><destination-mac>03-00-00-00-00-04</destination-mac><tagged>tagged</tagged><vlan>30</vlan><priority>5</priority></down>
  </dmac-vlan-stream-identification>
</stream-identity>
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>7</index><handle>6</handle>
  <smac-vlan-stream-identification>
    <source-mac>02-00-00-00-01-01</source-mac><tagged>tagged</tagged><vlan>10</vlan>
  </smac-vlan-stream-identification>
</stream-identity>
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>8</index><handle>7</handle>
  <null-stream-identification>
    <destination-mac>02-00-00-00-00-07</destination-mac>
  </null-stream-identification>
</stream-identity>
<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
  <index>9</index><handle>8</handle>
  <null-stream-identification>
    <destination-mac>02-00-00-00-00-08</destination-mac><tagged>tagged</tagged><vlan>10</vlan>
  </null-stream-identification>
</stream-identity>
<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"><bridge><name>br0</name><component><name>c0</name>
  <filtering-database>
    <filtering-entry>
      <database-id>1</database-id><vids>10,20</vids><address>02-00-00-00-00-09</address><entry-type>static</entry-type>
      <port-map><port-ref>3</port-ref><static-filtering-entries><control-element>forward</control-element></static-filtering-entries></port-map>
    </filtering-entry>
    <vlan-registration-entry>
      <database-id>1</database-id><vids>20</vids><entry-type>static</entry-type>
      <port-map><port-ref>1</port-ref><static-vlan-registration-entries>
        <registrar-admin-control>fixed-new-ignored</registrar-admin-control><vlan-transmitted>tagged</vlan-transmitted>
      </static-vlan-registration-entries></port-map>
      <port-map><port-ref>3</port-ref><static-vlan-registration-entries>
        <registrar-admin-control>fixed-new-ignored</registrar-admin-control><vlan-transmitted>untagged</vlan-transmitted>
      </static-vlan-registration-entries></port-map>
    </vlan-registration-entry>
  </filtering-database>
  <stream-filters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
    <stream-filter-instance-table>
      <stream-filter-instance-id>1</stream-filter-instance-id><stream-handle>1</stream-handle><priority-spec>wildcard</priority-spec>
      <max-sdu-size>200</max-sdu-size><stream-gate-ref>1</stream-gate-ref>
    </stream-filter-instance-table>
    <stream-filter-instance-table>
      <stream-filter-instance-id>2</stream-filter-instance-id><stream-handle>2</stream-handle><priority-spec>wildcard</priority-spec>
      <max-sdu-size>900</max-sdu-size><stream-gate-ref>1</stream-gate-ref>
      <stream-blocked-due-to-oversize-frame-enabled>true</stream-blocked-due-to-oversize-frame-enabled>
    </stream-filter-instance-table>
    <stream-filter-instance-table>
      <stream-filter-instance-id>3</stream-filter-instance-id><stream-handle>3</stream-handle><priority-spec>wildcard</priority-spec>
      <max-sdu-size>0</max-sdu-size><stream-gate-ref>1</stream-gate-ref>
    </stream-filter-instance-table>
    <stream-filter-instance-table>
      <stream-filter-instance-id>4</stream-filter-instance-id><stream-handle>4</stream-handle><priority-spec>wildcard</priority-spec>
      <max-sdu-size>900</max-sdu-size><stream-gate-ref>2</stream-gate-ref>
    </stream-filter-instance-table>
    <stream-filter-instance-table>
      <stream-filter-instance-id>5</stream-filter-instance-id><stream-handle>5</stream-handle><priority-spec>six</priority-spec>
      <max-sdu-size>200</max-sdu-size><stream-gate-ref>1</stream-gate-ref>
    </stream-filter-instance-table>
    <stream-filter-instance-table>
      <stream-filter-instance-id>6</stream-filter-instance-id><stream-handle>6</stream-handle><priority-spec>wildcard</priority-spec>
      <max-sdu-size>900</max-sdu-size><stream-gate-ref>1</stream-gate-ref><flow-meter-ref>1</flow-meter-ref>
    </stream-filter-instance-table>
    <stream-filter-instance-table>
      <stream-filter-instance-id>7</stream-filter-instance-id><stream-handle>7</stream-handle><priority-spec>wildcard</priority-spec>
      <max-sdu-size>0</max-sdu-size><stream-gate-ref>1</stream-gate-ref><flow-meter-ref>2</flow-meter-ref>
    </stream-filter-instance-table>
    <stream-filter-instance-table>
      <stream-filter-instance-id>8</stream-filter-instance-id><stream-handle>8</stream-handle><priority-spec>wildcard</priority-spec>
      <max-sdu-size>0</max-sdu-size><stream-gate-ref>1</stream-gate-ref><flow-meter-ref>3</flow-meter-ref>
    </stream-filter-instance-table>
    <stream-filter-instance-table>
      <stream-filter-instance-id>9</stream-filter-instance-id><wildcard/><priority-spec>three</priority-spec>
      <max-sdu-size>200</max-sdu-size><stream-gate-ref>3</stream-gate-ref>
    </stream-filter-instance-table>
    <stream-filter-instance-table>
      <stream-filter-instance-id>10</stream-filter-instance-id><wildcard/><priority-spec>two</priority-spec>
      <max-sdu-size>0</max-sdu-size><stream-gate-ref>4</stream-gate-ref>
    </stream-filter-instance-table>
  </stream-filters>
  <stream-gates xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
    <stream-gate-instance-table>
      <stream-gate-instance-id>1</stream-gate-instance-id><admin-gate-states>open</admin-gate-states>
    </stream-gate-instance-table>
    <stream-gate-instance-table>
      <stream-gate-instance-id>2</stream-gate-instance-id><admin-gate-states>open</admin-gate-states><admin-ipv>seven</admin-ipv>
    </stream-gate-instance-table>
    <stream-gate-instance-table>
      <stream-gate-instance-id>3</stream-gate-instance-id><admin-gate-states>closed</admin-gate-states>
      <gate-closed-due-to-invalid-rx-enable>true</gate-closed-due-to-invalid-rx-enable>
    </stream-gate-instance-table>
    <stream-gate-instance-table xmlns:psfp="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp">
      <stream-gate-instance-id>4</stream-gate-instance-id><gate-enable>true</gate-enable>
      <admin-control-list><gate-control-entry>
        <index>0</index><operation-name>psfp:set-gate-and-ipv</operation-name><time-interval-value>1000000</time-interval-value>
        <gate-state-value>open</gate-state-value><ipv-spec>null</ipv-spec><interval-octet-max>0</interval-octet-max>
      </gate-control-entry></admin-control-list>
      <gate-closed-due-octets-exceeded-enable>true</gate-closed-due-octets-exceeded-enable>
    </stream-gate-instance-table>
  </stream-gates>
  <!-- With no rate, a bucket passes one burst whenever its frames come. -->
  <flow-meters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">
    <flow-meter-instance-table>
      <flow-meter-instance-id>1</flow-meter-instance-id>
      <committed-information-rate>0</committed-information-rate><committed-burst-size>5000</committed-burst-size>
      <excess-information-rate>0</excess-information-rate><excess-burst-size>8000</excess-burst-size>
      <coupling-flag>zero</coupling-flag><color-mode>color-aware</color-mode><drop-on-yellow>false</drop-on-yellow>
    </flow-meter-instance-table>
    <flow-meter-instance-table>
      <flow-meter-instance-id>2</flow-meter-instance-id>
      <committed-information-rate>0</committed-information-rate><committed-burst-size>10000</committed-burst-size>
      <excess-information-rate>0</excess-information-rate><excess-burst-size>20000</excess-burst-size>
      <coupling-flag>one</coupling-flag><color-mode>color-aware</color-mode><drop-on-yellow>false</drop-on-yellow>
    </flow-meter-instance-table>
    <flow-meter-instance-table>
      <flow-meter-instance-id>3</flow-meter-instance-id>
      <committed-information-rate>0</committed-information-rate><committed-burst-size>5000</committed-burst-size>
      <excess-information-rate>0</excess-information-rate><excess-burst-size>5000</excess-burst-size>
      <coupling-flag>zero</coupling-flag><color-mode>color-blind</color-mode><drop-on-yellow>true</drop-on-yellow>
      <mark-all-frames-red-enable>true</mark-all-frames-red-enable>
    </flow-meter-instance-table>
  </flow-meters>
</component></bridge></bridges>
