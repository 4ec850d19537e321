package statedir_test

import (
	"net"
	"testing"

	"github.com/psfpd/psfpd/internal/data/statedir"
)

func TestDirectoryPrecedence(t *testing.T) {
	t.Setenv("STATE_DIRECTORY", "")
	t.Setenv("XDG_STATE_HOME", "relative")
	t.Setenv("HOME", "/home/ops")
	assertDir := func(explicit string, want statedir.Dir) {
		t.Helper()
		if got, err := statedir.FindDir(explicit); got != want || err != nil {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	}
	assertDir("", "/home/ops/.local/state/psfpd")
	t.Setenv("XDG_STATE_HOME", "/xdg")
	assertDir("", "/xdg/psfpd")
	t.Setenv("STATE_DIRECTORY", "/unit:/second")
	assertDir("", "/unit")
	assertDir("given", "given")
}

func TestWildcardListenerIsRecordedAsLoopback(t *testing.T) {
	dir := statedir.Dir(t.TempDir())
	if got := dir.Address(); got != statedir.DefaultAddress {
		t.Errorf("before any start, the address is %s", got)
	}
	if err := dir.WriteConnectionFiles(&net.TCPAddr{IP: net.IPv6unspecified, Port: 830}, nil); err != nil || dir.Address() != "127.0.0.1:830" {
		t.Errorf("the address is %s: %v", dir.Address(), err)
	}
}
