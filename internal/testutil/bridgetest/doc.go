// Package bridgetest runs "psfpd serve" as a bridge in a network namespace, with a station
// on each attached port.
package bridgetest
