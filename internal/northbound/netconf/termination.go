package netconf

import (
	"context"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
)

// termination is the cause of a session's end. It is an error, so that it can be the
// cause of the session's context.
type termination struct {
	reason   transaction.TerminationReason
	detail   string
	killedBy uint32
}

func (t termination) Error() string { return string(t.reason) + ": " + t.detail }

func newEOFTermination() termination {
	return termination{reason: transaction.ReasonDropped, detail: "the client disconnected without close-session"}
}

func newShutdownTermination() termination {
	return termination{reason: transaction.ReasonOther, detail: "the server is stopping"}
}

func (r *request) parseCloseSession() (action, error) {
	return func(context.Context) error {
		cause := termination{reason: transaction.ReasonClosed, detail: "close-session"}
		r.session.close(cause)
		r.afterReply = func() error { return cause }
		return nil
	}, r.readParameters()
}

func (r *request) parseKillSession() (action, error) {
	var id uint32
	return func(context.Context) error {
		target, caller := r.server.findSession(id), r.session.tx
		switch target {
		case nil:
			return newRPCError(datastore.TagInvalidValue, "there is no session %d", id).withBadElement("session-id")
		case r.session:
			return newRPCError(datastore.TagInvalidValue, "a session cannot kill itself; use <close-session>").
				withBadElement("session-id")
		}
		cause := termination{
			reason: transaction.ReasonKilled, detail: "kill-session by " + caller.User(), killedBy: caller.ID(),
		}
		target.abort(cause)
		target.close(cause)
		return nil
	}, r.readParameters(newRequired("session-id", r.bindPositive(&id)))
}
