package p4rt

import (
	"fmt"
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/p4config"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// CheckPacket reports why a packet-out does not fit the pipeline, if it does not.
func (p *Pipeline) CheckPacket(packet table.Packet) error {
	_, err := p.encodePacket(packet)
	return err
}

func (p *Pipeline) encodePacket(packet table.Packet) (*p4v1.PacketOut, error) {
	out, known := &p4v1.PacketOut{Payload: packet.Payload}, 0
	for _, f := range p.packetOut {
		v, ok := packet.Fields[f.Name]
		if ok {
			known++
		}
		if v > wire.MaxValue(int(f.Bitwidth)) {
			return nil, fmt.Errorf("packet-out: field %s (%#x) does not fit %d bits", f.Name, v, f.Bitwidth)
		}
		value := wire.AppendBits(nil, wire.FullWidth(v, int(f.Bitwidth)))
		out.Metadata = append(out.Metadata, &p4v1.PacketMetadata{MetadataId: f.Id, Value: value})
	}
	if known < len(packet.Fields) {
		unknown := slices.DeleteFunc(slices.Sorted(maps.Keys(packet.Fields)), func(name string) bool {
			return slices.ContainsFunc(p.packetOut, func(f *p4config.ControllerPacketMetadata_Metadata) bool {
				return f.Name == name
			})
		})
		return nil, fmt.Errorf("%w: its packet-out has no field %s", device.ErrWrongPipeline, unknown[0])
	}
	return out, nil
}

func (p *Pipeline) decodePacket(in *p4v1.PacketIn) table.Packet {
	packet := table.Packet{Fields: make(map[string]uint64, len(p.packetIn)), Payload: in.Payload}
	for _, m := range in.Metadata {
		for _, f := range p.packetIn {
			if f.Id == m.MetadataId {
				packet.Fields[f.Name] = wire.ParseBits(m.Value).Value
			}
		}
	}
	return packet
}

// Send sends a packet-out. No server confirms one.
func (c *Client) Send(packet table.Packet) error {
	out, err := c.pipeline.encodePacket(packet)
	if err != nil {
		return err
	}
	return c.send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Packet{Packet: out}})
}
