package netconf_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/backendtest"
)

// blockingBackend is a backend whose unfiltered State blocks until proceed is closed.
type blockingBackend struct {
	*backendtest.Backend
	proceed chan struct{}
	reads   atomic.Int32
}

func (s *blockingBackend) State(ctx context.Context, filter *datastore.Filter) (datastore.Tree, error) {
	if filter == nil {
		s.reads.Add(1)
		select {
		case <-s.proceed:
		case <-ctx.Done():
		}
	}
	return s.Backend.State(ctx, filter)
}

func TestLargeReadsAreSharedAndDoNotBlockSmallReads(t *testing.T) {
	const streams, readers = 2100, 12
	state := &blockingBackend{Backend: backendtest.New(t), proceed: make(chan struct{})}
	f := startServer(t, func(o *serverOptions) { o.Backend = state })
	admin, guest := f.dialSession("admin"), f.dialSession("guest")
	admin.assertOK(formatEditConfig("running",
		formatIdentities(1, streams)+formatDescription("old")+formatNACM(formatDenyRead("/if:interfaces"))))
	first := f.dialSession("admin")
	first.sendRPC("<get/>")
	testutil.WaitUntil(t, "the first read", func() bool { return state.reads.Load() == 1 })

	admin.assertOK(formatEditConfig("running", formatDescription("new")))
	assertContains(t, admin.fetchData(formatGetXPath("/switch")), "<connected>")
	var clients []*client
	for range readers {
		clients = append(clients, f.dialSession("other"))
	}
	requests := f.server.Stats().InRPCs
	for _, c := range append(clients, guest) {
		c.sendRPC("<get/>")
	}
	testutil.WaitUntil(t, "all requests", func() bool { return f.server.Stats().InRPCs == requests+readers+1 })
	admin.assertDescription("running", "new")
	close(state.proceed)

	for _, c := range clients {
		reply := c.receiveMessage()
		assertContains(t, reply, "<description>new<", "<nacm", "</rpc-reply>")
		if n := strings.Count(reply, "<handle>"); n != streams {
			t.Errorf("got %d streams", n)
		}
	}
	assertOmits(t, guest.receiveMessage(), "<interfaces", "<nacm")
	assertContains(t, first.receiveMessage(), "</rpc-reply>")
	// One is for the first, one for the guest, and one or, if a request was counted
	// and not yet queued, two are for all others.
	if n := state.reads.Load(); n > 4 {
		t.Errorf("the state was read %d times", n)
	}
}
