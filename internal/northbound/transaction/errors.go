package transaction

import (
	"errors"
	"fmt"

	"github.com/psfpd/psfpd/internal/data/datastore"
)

// ErrSessionClosed is the error for a change that is requested in a closed session.
var ErrSessionClosed = errors.New("the session has ended")

// The error-app-tags of this package.
const (
	// AppTagPending marks an error caused by a confirmed commit that only its own
	// session can confirm.
	AppTagPending = "confirmed-commit-pending"
	// AppTagPersistent marks an error caused by a confirmed commit with a persist-id.
	AppTagPersistent = "persistent-commit-pending"
	// AppTagConflict marks a candidate that would revert a write of running.
	AppTagConflict = "candidate-conflict"
)

// ProtocolError rejects a request because of the locks, the pending commit or the
// session's state, and not because of its data. It has the error-type "protocol" of
// RFC 6241, section 4.3.
type ProtocolError struct {
	Detail datastore.Error
	// HolderID is the session that a lock-denied names, or 0.
	HolderID uint32
}

func newProtocolError(tag datastore.Tag, format string, args ...any) *ProtocolError {
	return &ProtocolError{Detail: datastore.Error{Tag: tag, Message: fmt.Sprintf(format, args...)}}
}

func (e *ProtocolError) Error() string { return e.Detail.Message }

// Unwrap lets errors.As find the *datastore.Error.
func (e *ProtocolError) Unwrap() error { return &e.Detail }

func (e *ProtocolError) withAppTag(appTag string) *ProtocolError {
	e.Detail.AppTag = appTag
	return e
}

func (e *ProtocolError) withBadElement(name string) *ProtocolError {
	e.Detail.BadElement = name
	return e
}

func (e *ProtocolError) withHolder(sessionID uint32) *ProtocolError {
	e.HolderID = sessionID
	return e
}
