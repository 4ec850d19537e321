package testutil

import (
	"testing"

	"github.com/Juniper/go-netconf/netconf"
)

// A Session is a session of Juniper's go-netconf. A method that returns no error fails the test on one.
type Session struct {
	*netconf.Session
	t testing.TB
}

// Dial opens a session as "admin". It is closed when the test ends.
func (a *Agent) Dial() *Session {
	a.t.Helper()
	s, err := netconf.DialSSH(a.Addr, a.SSHConfig())
	if err != nil {
		a.t.Fatal(err)
	}
	a.t.Cleanup(func() { _ = s.Close() })
	return &Session{s, a.t}
}

// CallRPC sends operation, and returns the content of the rpc-reply.
func (s *Session) CallRPC(operation string) string {
	s.t.Helper()
	reply, err := s.Exec(netconf.RawMethod(operation))
	if err != nil {
		s.t.Fatalf("%.300s: %v", operation, err)
	}
	return reply.Data
}

// Commit merges config, the content of a config element, into the candidate
// and commits it.
func (s *Session) Commit(config string) {
	s.t.Helper()
	s.EditCandidate(config)
	s.CallRPC("<commit/>")
}

// GetRunning returns the data element of the running configuration.
func (s *Session) GetRunning() string {
	s.t.Helper()
	return s.CallRPC("<get-config><source><running/></source></get-config>")
}

// Get returns the data element for the filter subtree, or all data if subtree is empty.
func (s *Session) Get(subtree string) string {
	s.t.Helper()
	if subtree == "" {
		return s.CallRPC("<get/>")
	}
	return s.CallRPC(`<get><filter type="subtree">` + subtree + "</filter></get>")
}

// EditRunning merges config, the content of a config element, into running.
func (s *Session) EditRunning(config string) (*netconf.RPCReply, error) {
	return s.Exec(netconf.RawMethod("<edit-config><target><running/></target><config>" + config + "</config></edit-config>"))
}

// EditCandidate merges config, the content of a config element, into the candidate.
func (s *Session) EditCandidate(config string) {
	s.t.Helper()
	s.CallRPC("<edit-config><target><candidate/></target><config>" + config + "</config></edit-config>")
}
