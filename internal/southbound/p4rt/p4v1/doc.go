// Package p4v1 holds the P4Runtime messages that psfpd uses. "make p4runtime"
// generates them from p4runtime.proto.
package p4v1
