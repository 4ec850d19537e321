// Package hostclock reads network time from the host's CLOCK_TAI or from a PTP hardware clock.
package hostclock

// Both names select the host's CLOCK_TAI. Declared also declares it to be network time,
// so that it is not checked against PTP.
const TAI, Declared = "tai", "host"

func isSystemClock(name string) bool { return name == "" || name == TAI || name == Declared }
