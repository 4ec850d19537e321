// Package p4config holds the P4Info messages that psfpd uses. "make p4runtime"
// generates them from p4info.proto.
package p4config
