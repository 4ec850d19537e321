// Package property runs random configurations and frames through the translator
// and the P4 program, and holds the results against a small model of the
// semantics that shares no code with either.
package property
