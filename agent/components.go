package agent

import (
	"github.com/psfpd/psfpd/agent/driver"
	"github.com/psfpd/psfpd/agent/engine"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
)

// Engine returns the engine, for its status. A change must go through Transactions.
// Unstable.
func (a *Agent) Engine() *engine.Agent { return a.engine }

// Transactions returns the manager through which all changes go. Unstable.
func (a *Agent) Transactions() *transaction.Manager { return a.transactions }

// Switch returns the switch's driver. Unstable.
func (a *Agent) Switch() *driver.Switch { return a.sw }

// Clock returns the source of network time. Unstable.
func (a *Agent) Clock() *hostclock.Host { return a.clock }

// HasNewStore reports whether the store had never held a configuration when the agent
// was opened. Unstable.
func (a *Agent) HasNewStore() bool { return a.hasNewStore }
