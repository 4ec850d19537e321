// Package yanglint compares psfpd's schema and validator with libyang's yanglint.
package yanglint
