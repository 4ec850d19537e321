// Package tofino runs psfpd against Intel's simulator of Tofino 1 and the real
// bf_switchd. It finds both in the directory that SDE_INSTALL names, and the compiled
// profiles in build/tofino or in the directory that PSFPD_PIPELINES names. Without
// them its tests skip.
package tofino
