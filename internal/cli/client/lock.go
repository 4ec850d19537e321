package client

import (
	"errors"
	"fmt"
	"time"

	"github.com/psfpd/psfpd/internal/data/datastore"
)

// A lock that another session holds is retried every lockRetryInterval, until lockTimeout.
const (
	lockTimeout       = 5 * time.Second
	lockRetryInterval = 20 * time.Millisecond
)

// lockDatastores locks all of the named datastores or none, since another client may lock them in
// the opposite order.
func (s *Session) lockDatastores(names ...string) (unlock func(), err error) {
	for deadline := time.Now().Add(lockTimeout); ; time.Sleep(lockRetryInterval) {
		unlock, err = s.tryLock(names)
		rpcErr, rejected := errors.AsType[*Error](err)
		// A commit that awaits confirmation has an app tag, and lasts for minutes.
		if !rejected || rpcErr.Tag != string(datastore.TagLockDenied) || rpcErr.AppTag != "" {
			return unlock, err
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("%w; timed out after %v", err, lockTimeout)
		}
	}
}

func (s *Session) tryLock(names []string) (unlock func(), err error) {
	var held []string
	unlock = func() {
		for _, name := range held {
			// If this fails the session is lost, and its lock with it.
			_, _ = s.callRPC("<unlock><target><" + name + "/></target></unlock>")
		}
	}
	for _, name := range names {
		if _, err := s.callRPC("<lock><target><" + name + "/></target></lock>"); err != nil {
			unlock()
			return nil, fmt.Errorf("lock the %s configuration: %w", name, err)
		}
		held = append(held, name)
	}
	return unlock, nil
}
