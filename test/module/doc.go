// Package module builds programs that use psfpd's public Go API in a separate module outside the
// repository, and runs them.
package module
