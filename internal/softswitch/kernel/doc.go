// Package kernel runs the embedded switch's program inside Linux, as eBPF. Package flow compiles
// the interpreter's listing further, package codegen writes the instructions, and this one loads
// them, attaches them and maintains their tables.
//
// Tables, counters and registers are in one map that this process has memory-mapped, so a write or
// a read needs no system call. Lookups take no lock. Instead the writer waits, after each step of
// a change, until the frames in progress have finished. So no frame sees a partial entry, or more
// than one change.
package kernel
