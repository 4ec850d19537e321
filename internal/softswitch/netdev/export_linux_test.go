package netdev

// RestoreWith is Restore with another TimestampDriver.
var RestoreWith = restoreLink
