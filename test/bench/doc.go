// Package bench measures psfpd at the switch's full size, in comparison with another NETCONF server, and
// checks that the cost of a small change does not grow with the configuration. `make bench` runs the
// measurements; docs/performance.md has the method.
package bench
