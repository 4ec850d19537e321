// Package bfrtpb holds the BF Runtime messages that psfpd uses. "make bfruntime"
// generates them from bfruntime.proto.
package bfrtpb
