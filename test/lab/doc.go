// Package lab tests examples/lab: frames from one network namespace are policed
// by the embedded switch and counted in another.
package lab
