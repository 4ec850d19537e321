<!-- An edit of gate.xml: Δ grows by 300 µs, so every gate event comes that much earlier. -->
<time xmlns="urn:psfpd:yang:psfpd">
  <offset>300000</offset>
</time>
