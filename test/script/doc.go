// Package script tests psfpd as users run it: the scripts in testdata, and the
// commands that the manual shows.
package script
