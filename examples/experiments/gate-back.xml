<!-- An edit that undoes gate-earlier.xml. -->
<time xmlns="urn:psfpd:yang:psfpd">
  <offset>0</offset>
</time>
