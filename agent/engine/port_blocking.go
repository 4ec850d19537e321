package engine

import (
	"context"
	"slices"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/feature"
)

// listDisabledPorts returns the numbers of the ports that any of trees disables.
func (w *switchWriter) listDisabledPorts(trees ...datastore.Tree) (numbers []uint16) {
	for _, port := range w.env.config.Target.Ports {
		if slices.ContainsFunc(trees, func(tree datastore.Tree) bool { return !feature.IsPortEnabled(tree, port.Name) }) {
			numbers = append(numbers, port.Number)
		}
	}
	return numbers
}

func (c *connection) blockPorts(ctx context.Context, numbers []uint16) error {
	return c.runWithTimeout(ctx, c.timeout, func(ctx context.Context) error { return c.interfaces.BlockPorts(ctx, numbers) })
}

// blockDisabledPorts isolates the switch's host from the ports that tree disables. They
// forward no frame even if that fails, so a failure only shows in the status.
func (w *switchWriter) blockDisabledPorts(ctx context.Context, conn *connection, tree datastore.Tree) {
	if err := conn.blockPorts(ctx, w.listDisabledPorts(tree)); w.env.status.setSetupError(err) {
		w.env.log.Warn("the disabled ports can't be blocked", "error", err.Error())
	}
}

// activatePipeline completes a convergence to tree on a switch with Linux interfaces.
func (w *switchWriter) activatePipeline(ctx context.Context, conn *connection, tree datastore.Tree) error {
	if conn.interfaces == nil {
		return nil
	}
	w.blockDisabledPorts(ctx, conn, tree)
	if err := w.env.synchronizer.Republish(ctx); err != nil {
		return err
	}
	return conn.runWithTimeout(ctx, conn.timeout, conn.interfaces.CommitPipeline)
}

// blockPortsForTransition blocks the ports that t disables before t is written, and fails if
// the switch can't. The caller must call finish after t has been applied or has failed.
func (w *switchWriter) blockPortsForTransition(ctx context.Context, t *transition) (finish func(), err error) {
	conn := w.connections.getConnection()
	if conn == nil || conn.interfaces == nil {
		return func() {}, nil
	}
	before := w.listDisabledPorts(t.from.Tree)
	if slices.Equal(before, w.listDisabledPorts(t.to.Tree)) {
		return func() {}, nil
	}
	// An expired commit is rolled back even if the switch can't block a port.
	if union := w.listDisabledPorts(t.from.Tree, t.to.Tree); len(union) > len(before) && !t.isUnattended {
		err = conn.blockPorts(ctx, union)
	}
	return func() { w.blockDisabledPorts(ctx, conn, w.env.current.Load().Tree) }, err
}
