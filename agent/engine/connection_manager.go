package engine

import (
	"sync/atomic"

	"github.com/psfpd/psfpd/internal/feature"
)

// connectionManager holds the current connection, and keeps the status consistent with
// it. It is safe for concurrent use.
type connectionManager struct {
	env     *environment
	current atomic.Pointer[connection]
}

// adoptConnection makes conn the current connection. It needs the commit lock.
func (m *connectionManager) adoptConnection(conn *connection) {
	m.env.synchronizer.Attach(m.env.current.Load().Target, conn, conn.prober)
	m.env.status.update(func(status *Status) {
		m.current.Store(conn)
		status.Connected, status.Primary, status.InSync, status.Reason = true, true, false, "reconciling"
	})
	m.env.protocols.wakeAll()
}

// peekConnection returns the connection, or nil if there is none or it has ended. It has no side effect.
func (m *connectionManager) peekConnection() *connection {
	if conn := m.current.Load(); conn != nil && conn.getTerminationError() == nil {
		return conn
	}
	return nil
}

// getConnection is peekConnection, but drops a connection that has ended.
func (m *connectionManager) getConnection() *connection {
	conn := m.current.Load()
	if conn == nil {
		return nil
	}
	if err := conn.getTerminationError(); err != nil {
		m.dropConnection(conn, err)
		return nil
	}
	return conn
}

// requireConnection is getConnection with an error in place of nil.
func (m *connectionManager) requireConnection() (*connection, error) {
	if conn := m.getConnection(); conn != nil {
		return conn, nil
	}
	return nil, switchError{&feature.DisconnectedError{Reason: m.getStatus().Reason}}
}

// getStatus returns the tracked status, in which a connection that has ended counts as
// dropped. It has no side effect.
func (m *connectionManager) getStatus() (result Status) {
	m.env.status.update(func(status *Status) {
		result = *status
		if conn := m.current.Load(); conn != nil {
			if err := conn.getTerminationError(); err != nil {
				result.setDisconnected(err)
			}
		}
	})
	return result
}

// dropConnection closes conn, unless it has been dropped already.
func (m *connectionManager) dropConnection(conn *connection, cause error) {
	isDropped := false
	m.env.status.update(func(status *Status) {
		// A caller that finds no connection must find the cause in the status.
		if isDropped = m.current.CompareAndSwap(conn, nil); isDropped {
			m.recordDisconnection(status, cause)
		}
	})
	if isDropped {
		m.env.protocols.wakeAll()
		m.env.synchronizer.Detach(conn)
		_ = conn.Close()
	}
}

func (m *connectionManager) reportDialFailure(cause error) {
	m.env.status.update(func(status *Status) { m.recordDisconnection(status, cause) })
}

// recordDisconnection logs cause once, however often it recurs.
func (m *connectionManager) recordDisconnection(status *Status, cause error) {
	if status.Reason != cause.Error() {
		m.env.log.Warn("the switch can't be managed; trying again", "error", cause)
	}
	status.setDisconnected(cause)
}

// setSyncError records why the switch is out of sync, or with nil that it is in sync.
func (m *connectionManager) setSyncError(conn *connection, err error) {
	if conn.inSync.Swap(err == nil) != (err == nil) {
		m.env.protocols.wakeAll()
	}
	m.env.status.update(func(status *Status) {
		if m.current.Load() != conn {
			return
		}
		status.InSync = err == nil
		if status.InSync {
			status.Reason = ""
		} else if status.Reason != err.Error() {
			status.Reason = err.Error()
			m.env.log.Warn("the switch is out of sync", "error", err)
		}
	})
}

func (m *connectionManager) close() error {
	if conn := m.current.Swap(nil); conn != nil {
		return conn.Close()
	}
	return nil
}
