// Package agent embeds psfpd in a Go program. An [Agent] keeps one switch consistent with one
// configuration: it serializes and stores commits, serves state, reconciles the switch, and
// synchronizes its time.
//
// The program changes and reads the configuration as the structs of package gen, and may also
// serve NETCONF. "psfpd serve" is the same agent, opened by the same call. A field or method
// that is marked unstable exists for that command, and may change with any release.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"golang.org/x/crypto/ssh"
	"golang.org/x/sync/errgroup"

	"github.com/psfpd/psfpd/agent/driver"
	"github.com/psfpd/psfpd/agent/engine"
	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/statedir"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

var (
	// ErrInUse is wrapped by the error of a Merge while a NETCONF session has locked running,
	// or a confirmed commit is pending. Try again later.
	ErrInUse = errors.New("the configuration is in use")
	// ErrClosed is the error of an Agent that has been closed.
	ErrClosed = errors.New("the agent is closed")
)

// localUser is the author of a Merge, in the log and in notifications.
const localUser = "local"

// Agent manages one switch. It is safe for concurrent use.
type Agent struct {
	// config has its defaults filled in.
	config   Config
	stateDir statedir.Dir
	log      *slog.Logger

	clock        *hostclock.Host
	sw           *driver.Switch
	engine       *engine.Agent
	transactions *transaction.Manager
	loadHostKeys func() ([]ssh.Signer, error)
	hasNewStore  bool
	serving      atomic.Bool

	tasks *errgroup.Group
	// closers are called in reverse order.
	closers []func() error
	// ctx is canceled by Close, or when a task fails.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// callMu is read-locked by each call, so that Close waits for it.
	callMu sync.RWMutex
}

// Merge merges d into the running configuration, as an <edit-config> does. On success the
// result is in the switch and on disk, and after an error it is in neither. Once the switch is
// being written, canceling ctx does not stop it.
//
// d must hold no state, so the result of Get can't be merged whole. The error names each
// invalid node by its path.
func (a *Agent) Merge(ctx context.Context, d *gen.Device) error {
	return a.runWhileOpen(ctx, func(ctx context.Context) error {
		edit, err := bind.NewEdit(d)
		if err != nil {
			return addErrorPaths(err)
		}
		return addErrorPaths(a.transactions.Merge(ctx, backend.Author{User: localUser}, edit))
	})
}

// addErrorPaths prefixes each datastore error with its path, which NETCONF reports separately
// from the message.
func addErrorPaths(err error) error {
	if !errors.As(err, new(*datastore.Error)) {
		return err
	}
	var errs []error
	for _, e := range datastore.FlattenErrors(err) {
		switch {
		case e.Tag == datastore.TagInUse:
			errs = append(errs, fmt.Errorf("%w: %w", ErrInUse, e))
		case len(e.Path) > 0:
			errs = append(errs, fmt.Errorf("%s: %w", e.Path, e))
		default:
			errs = append(errs, e)
		}
	}
	return errors.Join(errs...)
}

// Get returns the configuration and the state that an XPath 1.0 expression
// selects, as a <get> does, or with "" all of it. Names need no prefix:
//
//	/bridges/bridge/component/stream-filters
//
// Only the selected counters are read from the switch. If that fails they are
// omitted, and /switch/problem has the reason.
func (a *Agent) Get(ctx context.Context, xpath string) (*gen.Device, error) {
	d := new(gen.Device)
	err := a.runWhileOpen(ctx, func(ctx context.Context) (err error) {
		query := datastore.Query{State: true}
		if xpath != "" {
			query.Filter, err = datastore.ParseXPath(xpath, nil)
			if err != nil {
				return err
			}
		}
		tree, err := a.engine.State(ctx, query.Filter)
		if err != nil {
			return err
		}
		tree, err = tree.Select(query)
		if err != nil {
			return err
		}
		d.ΛDecode(tree.Root())
		return nil
	})
	if err != nil {
		return nil, err
	}
	return d, nil
}
