// Package testutil is the root of the test support code: assertions, files, polling, and
// psfpd as a child process. It imports no other package of the module, so every test
// can use it. Fixtures that need more are in its subpackages:
//
//   - enginetest: an agent in the test's process, with an embedded switch and manual clocks
//   - daemontest: a "psfpd serve" process with a NETCONF session
//   - bridgetest: a network namespace with attached ports and stations
package testutil
