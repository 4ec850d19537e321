// Package e2e tests the built psfpd as a black box: with NETCONF clients over SSH, and with frames through
// a switch that it controls over gRPC.
package e2e
