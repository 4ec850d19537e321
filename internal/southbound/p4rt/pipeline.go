// Package p4rt is a P4Runtime client for entries given by name. It uses only what
// Tofino's bf_switchd, BMv2 and the embedded switch all accept.
package p4rt

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"

	"github.com/psfpd/psfpd/internal/pipeline/p4config"
	"github.com/psfpd/psfpd/internal/pipeline/p4info"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// A Pipeline is a compiled P4 program. It is safe for concurrent use.
type Pipeline struct {
	index        *p4info.Index
	deviceConfig []byte
	cookie       uint64

	metered, counted    map[uint32]bool
	packetIn, packetOut []*p4config.ControllerPacketMetadata_Metadata

	// bindings maps each *table.Table that has been used to its *binding.
	bindings sync.Map
}

// NewPipeline reads a P4Info in protobuf's JSON form. The device configuration
// may be nil for a pipeline that is never pushed.
func NewPipeline(infoText, deviceConfig []byte) (*Pipeline, error) {
	index, err := p4info.Parse(infoText)
	if err != nil {
		return nil, err
	}
	p := &Pipeline{index: index, deviceConfig: deviceConfig, metered: map[uint32]bool{}, counted: map[uint32]bool{}}
	for _, m := range p.index.Message.DirectMeters {
		p.metered[m.DirectTableId] = true
	}
	for _, c := range p.index.Message.DirectCounters {
		p.counted[c.DirectTableId] = true
	}
	for _, header := range p.index.Message.ControllerPacketMetadata {
		switch p4info.ShortName(header) {
		case "packet_in":
			p.packetIn = header.Metadata
		case "packet_out":
			p.packetOut = header.Metadata
		}
	}
	hash := sha256.New()
	hash.Write(infoText)
	hash.Write(deviceConfig)
	p.cookie = binary.BigEndian.Uint64(hash.Sum(nil))
	return p, nil
}

// Cookie returns the number that a switch reports if it runs this pipeline.
func (p *Pipeline) Cookie() uint64 { return p.cookie }

// Architecture returns what the program was compiled for, such as "v1model" or "tna".
func (p *Pipeline) Architecture() string { return p.index.Message.GetPkgInfo().GetArch() }

// Info returns the P4Info, which must not be changed.
func (p *Pipeline) Info() *p4config.P4Info { return p.index.Message }

// FullName returns the name that the compiler has given a table, or "" if the
// pipeline lacks it.
func (p *Pipeline) FullName(t *table.Table) string {
	return p.index.Tables[t.Name].GetPreamble().GetName()
}

// CounterName is FullName for an indirect counter.
func (p *Pipeline) CounterName(counter string) string {
	return p.index.Counters[counter].GetPreamble().GetName()
}

// Layout returns the sizes and field widths of the pipeline.
func (p *Pipeline) Layout() table.Layout { return p.index.Layout() }
