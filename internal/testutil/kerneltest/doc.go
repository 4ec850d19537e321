// Package kerneltest runs a program in the kernel and in the interpreter side by side.
package kerneltest
