// Package clock tests that the built binary checks the host's clock against PTP.
package clock
