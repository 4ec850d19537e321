// Package device declares the protocol-independent interfaces of a switch.
package device

import (
	"context"
	"iter"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// Switch is a connection to a switch, as its primary.
type Switch interface {
	// EnsurePipeline pushes the pipeline, which empties the switch, unless the
	// switch runs it already.
	EnsurePipeline(context.Context) (pushed bool, err error)
	// ReadKind returns the kind that the switch reports, which determines its capabilities.
	ReadKind(context.Context) (pipeline.Kind, error)
	// Write applies the updates in order. Its error is a *WriteError.
	Write(context.Context, []table.Update) error
	// ReadEntries returns all entries of the given tables.
	ReadEntries(context.Context, []*table.Table) ([]*table.Entry, error)
	// ReadCounter returns all the cells of an indirect counter, and ReadCells some.
	ReadCounter(ctx context.Context, name string) ([]Count, error)
	ReadCells(context.Context, []table.Cell) ([]Count, error)
	// ReadDirect returns the direct counters of entries that are in the switch.
	ReadDirect(context.Context, []*table.Entry) ([]Count, error)
	// Send sends a packet-out.
	Send(table.Packet) error
	// Done is closed when the connection has ended, and Err then returns the cause.
	Done() <-chan struct{}
	Err() error
	Close() error
}

// SetupScriptCommand prints a script that does a Preparer's work, for a Tofino whose
// BF Runtime server the agent does not use.
const SetupScriptCommand = "psfpd bfrt-script"

// Preparer is implemented by a Switch that needs configuration beyond its pipeline and table
// entries to forward frames, such as bringing up ports.
type Preparer interface {
	// Prepare reconciles that configuration, and returns a description of each change. It is
	// called while the switch runs the pipeline.
	Prepare(context.Context) (changes []string, err error)
	// CPUPort returns the port of packet-ins and packet-outs, if Prepare has found it.
	CPUPort() (port uint16, known bool)
}

// KeyedReader is implemented by a Switch that can't always list a table, and then needs the
// keys of the expected entries.
type KeyedReader interface {
	ReadExpected(ctx context.Context, tables []*table.Table, expected iter.Seq[*table.Entry]) ([]*table.Entry, error)
}

// Dialer makes one attempt to connect. Packet-ins go to onPacket.
type Dialer func(ctx context.Context, onPacket func(table.Packet)) (Switch, error)

// Count is the value of a counter. A unit that it does not count may be 0.
type Count struct {
	Packets, Octets uint64
}
