package engine_test

import (
	"context"
	"sync/atomic"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// hangingSwitch applies writes, and sends no response while hang is set.
type hangingSwitch struct {
	device.Switch
	hang *atomic.Bool
}

func (h hangingSwitch) Write(ctx context.Context, updates []table.Update) error {
	if err := h.Switch.Write(ctx, updates); err != nil || !h.hang.Load() {
		return err
	}
	<-ctx.Done()
	return ctx.Err()
}

// twoPipeSwitch combines two switches into one, each with its own registers. Port 128 and
// above are in the second.
type twoPipeSwitch struct {
	device.Switch
	second device.Switch
}

func (p twoPipeSwitch) EnsurePipeline(ctx context.Context) (bool, error) {
	if _, err := p.second.EnsurePipeline(ctx); err != nil {
		return false, err
	}
	return p.Switch.EnsurePipeline(ctx)
}

func (p twoPipeSwitch) Write(ctx context.Context, updates []table.Update) error {
	if err := p.second.Write(ctx, updates); err != nil {
		return err
	}
	return p.Switch.Write(ctx, updates)
}

func (p twoPipeSwitch) Send(packet table.Packet) error {
	if packet.Fields["port"] >= 128 {
		return p.second.Send(packet)
	}
	return p.Switch.Send(packet)
}

func (p twoPipeSwitch) Close() error {
	_ = p.second.Close()
	return p.Switch.Close()
}
