package engine

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/probe"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

const (
	// maxChunkSize is the maximum number of updates under one deadline. That deadline is the
	// write timeout, and as much again for every updatesPerTimeout updates.
	maxChunkSize      = 8192
	updatesPerTimeout = 4096
	// These multiply the write timeout for a read of all entries or counters, and for the
	// push of a pipeline.
	bulkReadTimeoutFactor = 12
	pushTimeoutFactor     = 24
)

var (
	errTimeout        = errors.New("the switch did not respond in time")
	errTargetMismatch = errors.New("the configuration does not fit this switch")
)

// isPermanent reports whether err needs an operator, so that a retry is useless.
func isPermanent(err error) bool {
	return errors.Is(err, device.ErrUnknownDevice) || errors.Is(err, device.ErrWrongPipeline) ||
		errors.Is(err, device.ErrWrongCPUPort) || errors.Is(err, errTargetMismatch)
}

// connection is a connection to the switch on which every request has a timeout. It
// implements feature.Switch.
type connection struct {
	device.Switch
	dataPath device.DataPath
	// interfaces is nil unless the switch has Linux interfaces.
	interfaces   device.InterfaceOwner
	counterSizes map[string]int

	prober  *probe.Prober
	timeout time.Duration
	// onTimeout drops the connection, since the switch may still apply the request.
	onTimeout func(error)
	// inSync is true if the switch is known to hold the current snapshot.
	inSync atomic.Bool

	// Once the connection is in use, only Agent.pollPorts uses these. nextPrepareTime is
	// zero for a switch that needs no preparation.
	nextPrepareTime   time.Time
	isProbeLossLogged bool
}

func (c *connection) runWithTimeout(ctx context.Context, timeout time.Duration, request func(context.Context) error) error {
	deadline := time.Now().Add(timeout)
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	err := request(ctx)
	if err != nil && !time.Now().Before(deadline) {
		err = fmt.Errorf("%w (%v; see --write-timeout)", errTimeout, timeout.Round(time.Millisecond))
		c.onTimeout(err)
	}
	return err
}

// requestWithTimeout is runWithTimeout for a request that has a result.
func requestWithTimeout[T any](
	ctx context.Context, conn *connection, timeout time.Duration, request func(context.Context) (T, error),
) (result T, err error) {
	err = conn.runWithTimeout(ctx, timeout, func(ctx context.Context) (err error) {
		result, err = request(ctx)
		return err
	})
	return result, err
}

// Write applies updates in order.
func (c *connection) Write(ctx context.Context, updates []table.Update) error {
	_, err := c.writeChunks(ctx, updates)
	return err
}

// writeResult describes the effect of a write.
type writeResult struct {
	// applied lists, in order, the updates that are known to have taken effect.
	applied [][]table.Update
	// isIndeterminate is true if others may have.
	isIndeterminate bool
}

func (c *connection) writeChunks(ctx context.Context, updates []table.Update) (result writeResult, err error) {
	for chunk := range slices.Chunk(updates, maxChunkSize) {
		timeout := c.timeout + c.timeout*time.Duration(len(chunk))/updatesPerTimeout
		err := c.runWithTimeout(ctx, timeout, func(ctx context.Context) error { return c.Switch.Write(ctx, chunk) })
		if err == nil {
			result.applied = append(result.applied, chunk)
			continue
		}
		writeErr, hasDetails := errors.AsType[*device.WriteError](err)
		result.isIndeterminate = !hasDetails || len(writeErr.Unknown) > 0
		if hasDetails {
			result.applied = append(result.applied, writeErr.Applied)
		}
		return result, err
	}
	return result, nil
}

// ReadEntries reads small tables.
func (c *connection) ReadEntries(ctx context.Context, tables []*table.Table) ([]*table.Entry, error) {
	return requestWithTimeout(ctx, c, c.timeout, func(ctx context.Context) ([]*table.Entry, error) {
		return c.Switch.ReadEntries(ctx, tables)
	})
}

// readLargeTables reads tables of any size. expected is for a switch that can't list a table.
func (c *connection) readLargeTables(
	ctx context.Context, tables []*table.Table, expected iter.Seq[*table.Entry],
) ([]*table.Entry, error) {
	return requestWithTimeout(ctx, c, bulkReadTimeoutFactor*c.timeout, func(ctx context.Context) ([]*table.Entry, error) {
		if reader, ok := c.Switch.(device.KeyedReader); ok {
			return reader.ReadExpected(ctx, tables, expected)
		}
		return c.Switch.ReadEntries(ctx, tables)
	})
}

// ReadCounters implements feature.Switch.
func (c *connection) ReadCounters(ctx context.Context, indices []uint32, counters ...string) ([]device.Count, error) {
	if len(indices) == 0 {
		return nil, nil
	}
	timeout := bulkReadTimeoutFactor * c.timeout
	// Naming a cell in the request costs about as much as reading two more.
	if 3*len(indices) < c.counterSizes[counters[0]] {
		cells := make([]table.Cell, 0, len(counters)*len(indices))
		for _, counter := range counters {
			for _, index := range indices {
				cells = append(cells, table.Cell{Counter: counter, Index: index})
			}
		}
		return requestWithTimeout(ctx, c, timeout, func(ctx context.Context) ([]device.Count, error) {
			return c.ReadCells(ctx, cells)
		})
	}
	counts := make([]device.Count, len(counters)*len(indices))
	var reads errgroup.Group
	for counterIndex, counter := range counters {
		reads.Go(func() error {
			array, err := requestWithTimeout(ctx, c, timeout, func(ctx context.Context) ([]device.Count, error) {
				return c.ReadCounter(ctx, counter)
			})
			if err != nil {
				return err
			}
			for i, index := range indices {
				if int(index) >= len(array) {
					return fmt.Errorf("counter %s has no cell %d", counter, index)
				}
				counts[counterIndex*len(indices)+i] = array[index]
			}
			return nil
		})
	}
	return counts, reads.Wait()
}

// ReadDirectCounters implements feature.Switch.
func (c *connection) ReadDirectCounters(ctx context.Context, entries []*table.Entry) ([]device.Count, error) {
	return requestWithTimeout(ctx, c, bulkReadTimeoutFactor*c.timeout, func(ctx context.Context) ([]device.Count, error) {
		return c.ReadDirect(ctx, entries)
	})
}

// SendProbes implements feature.Switch.
func (c *connection) SendProbes(ctx context.Context, probes ...table.Packet) ([]probe.Response, error) {
	return c.prober.Query(ctx, probes...)
}

// getCPUPort returns the port that the switch has reported, or else assumed.
func (c *connection) getCPUPort(assumed uint16) uint16 {
	if preparer, ok := c.Switch.(device.Preparer); ok {
		if port, isKnown := preparer.CPUPort(); isKnown {
			return port
		}
	}
	return assumed
}

// getTerminationError returns why the connection has ended, or nil while it is open.
func (c *connection) getTerminationError() error {
	select {
	case <-c.Done():
		return c.Err()
	default:
		return nil
	}
}
