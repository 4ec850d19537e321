// Package tofino is the driver for Tofino 1: it packages a compiled program for
// bf_switchd, configures and reads the ASIC through BF Runtime, and works around
// bf_switchd's bugs.
package tofino
