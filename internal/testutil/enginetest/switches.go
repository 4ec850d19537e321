package enginetest

import (
	"context"
	"errors"
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
)

// ErrInjected is the error of an injected fault.
var ErrInjected = errors.New("injected fault")

// WrapDialer returns a dialer that passes each connection of dial through wrap.
func WrapDialer(dial device.Dialer, wrap func(device.Switch) device.Switch) device.Dialer {
	return func(ctx context.Context, onPacket func(table.Packet)) (device.Switch, error) {
		sw, err := dial(ctx, onPacket)
		if err != nil {
			return nil, err
		}
		return wrap(sw), nil
	}
}

// HookWrites returns sw with a call of beforeWrite ahead of each write that is not of Δ.
// If beforeWrite fails, the write does.
func HookWrites(sw device.Switch, beforeWrite func([]table.Update) error) device.Switch {
	return hookedSwitch{sw, beforeWrite}
}

type hookedSwitch struct {
	device.Switch
	beforeWrite func([]table.Update) error
}

func (s hookedSwitch) Write(ctx context.Context, updates []table.Update) error {
	// The last update identifies a write of Δ, since the shaper's clock precedes the sign.
	if last := updates[len(updates)-1].New; last == nil || !slices.Contains(pipeline.ClockTables(), last.Table) {
		if err := s.beforeWrite(updates); err != nil {
			return err
		}
	}
	return s.Switch.Write(ctx, updates)
}

// WithUnidentifiedBMv2 is an option of New. The switch counts microseconds and identifies
// itself as BMv2, which the agent learns when it connects.
func WithUnidentifiedBMv2(f *Fixture) {
	f.Switch = softswitch.New(softswitch.Options{Clock: func() int64 { return int64(f.SwitchClock.Now()) / 1000 }})
	f.Config.Target.SetKind(pipeline.Software)
	f.Config.Dial = WrapDialer(f.NewDialer(), func(sw device.Switch) device.Switch { return bmv2Switch{sw} })
}

type bmv2Switch struct{ device.Switch }

func (bmv2Switch) ReadKind(context.Context) (pipeline.Kind, error) { return pipeline.BMv2, nil }

// FakeLinks is a device.PortReader with the link of each port. Port n has received 100+n octets.
type FakeLinks map[uint16]device.Link

// ReadLinks implements device.PortReader.
func (f FakeLinks) ReadLinks(_ context.Context, ports []uint16) (links []device.Link, _ error) {
	for _, port := range ports {
		links = append(links, f[port])
	}
	return links, nil
}

// ReadTraffic implements device.PortReader.
func (FakeLinks) ReadTraffic(_ context.Context, ports []uint16) (traffic []device.Traffic, _ error) {
	for _, port := range ports {
		traffic = append(traffic, device.Traffic{device.InOctets: 100 + uint64(port)})
	}
	return traffic, nil
}
