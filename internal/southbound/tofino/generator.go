package tofino

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

// tickTolerance is by how much a period may differ when read back, since the ASIC stores it in
// clock cycles.
const tickTolerance = 2 * time.Nanosecond

// buildTickFrame returns the frame of a tick. The generator's header replaces its destination
// address.
func buildTickFrame() []byte {
	frame := make([]byte, 58)
	binary.BigEndian.PutUint16(frame[6:], pipeline.TickEtherType)
	return frame
}

// prepareGenerator starts the ticks in each pipe that polices. A generator that already has
// the expected configuration is not restarted.
func (s *Switch) prepareGenerator(ctx context.Context) (changes []string, err error) {
	var failures []error
	for _, pipe := range s.options.Setup.listPolicingPipes() {
		started, err := s.startTicks(ctx, pipe)
		if err != nil {
			failures = append(failures, fmt.Errorf("start the ticks in pipe %d: %w", pipe, err))
		} else if started {
			changes = append(changes, fmt.Sprintf("started the ticks in pipe %d", pipe))
		}
	}
	return changes, errors.Join(failures...)
}

func (s *Switch) startTicks(ctx context.Context, pipe uint16) (started bool, err error) {
	setup, frame := s.options.Setup, buildTickFrame()
	port := bfrt.Entry{
		Table: "tf1.pktgen.port_cfg",
		Key:   bfrt.Fields{"dev_port": bfrt.Number(uint64(pipe*pipeline.PortsPerPipe+pipeline.GeneratorPort), 4)},
	}
	app := bfrt.Entry{
		Table: "tf1.pktgen.app_cfg", Pipe: &pipe, Key: bfrt.Fields{"app_id": bfrt.Number(0, 4)},
		Action: "trigger_timer_periodic",
	}
	// The driver sets the fields that are omitted, such as the gaps, to 0.
	settings := bfrt.Fields{
		"app_enable":             bfrt.Flag(true),
		"pkt_len":                bfrt.Number(uint64(len(frame)), 2),
		"pkt_buffer_offset":      bfrt.Number(0, 2),
		"pipe_local_source_port": bfrt.Number(pipeline.GeneratorPort, 4),
		"increment_source_port":  bfrt.Flag(false),
		"batch_count_cfg":        bfrt.Number(0, 2),
		"packets_per_batch_cfg":  bfrt.Number(uint64(setup.timers()-1), 2),
	}
	currentPort, err := s.readEntry(ctx, port, "pktgen_enable")
	if err != nil {
		return false, err
	}
	currentApp, err := s.readEntry(ctx, app, append(slices.Collect(maps.Keys(settings)), "timer_nanosec")...)
	if err != nil {
		return false, err
	}
	period := time.Duration(currentApp["timer_nanosec"].Number())
	delete(currentApp, "timer_nanosec")
	periodMatches := setup.Tick == 0 || (period-setup.Tick).Abs() <= tickTolerance
	if currentPort["pktgen_enable"].Flag() && periodMatches && maps.EqualFunc(currentApp, settings, bfrt.Value.Equal) {
		return false, nil
	}

	port.Data = bfrt.Fields{"pktgen_enable": bfrt.Flag(true)}
	buffer := bfrt.Entry{
		Table: "tf1.pktgen.pkt_buffer", Pipe: &pipe,
		Key: bfrt.Fields{
			"pkt_buffer_offset": bfrt.Number(0, 4), "pkt_buffer_size": bfrt.Number(uint64(len(frame)), 4),
		},
		Data: bfrt.Fields{"buffer": bfrt.Octets(frame)},
	}
	// An application accepts no other trigger while it is enabled.
	stop := app
	stop.Data = bfrt.Fields{"app_enable": bfrt.Flag(false)}
	app.Data = settings
	app.Data["timer_nanosec"] = bfrt.Number(uint64(setup.tick()), 4)
	for _, entry := range []bfrt.Entry{stop, port, buffer, app} {
		if err := s.driver.Write(ctx, bfrt.Modify, entry); err != nil {
			return false, fmt.Errorf("%s: %w", entry.Table, err)
		}
	}
	return true, nil
}
