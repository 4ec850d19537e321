// Package bmv2 runs the same tests over veth pairs against `psfpd switch` and against BMv2's
// simple_switch_grpc. The subtests for BMv2 skip if that program is not on PATH.
package bmv2
