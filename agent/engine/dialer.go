package engine

import (
	"context"
	"fmt"
	"time"

	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/probe"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

const probeTimeout = 250 * time.Millisecond

// dialer opens connections, and sets up the parts of a switch that are not table entries.
type dialer struct {
	env         *environment
	connections *connectionManager
}

// dialSwitch returns a connection to a switch that runs the agent's pipeline, and the switch's kind.
func (d *dialer) dialSwitch(ctx context.Context) (conn *connection, kind pipeline.Kind, err error) {
	config := &d.env.config
	conn, err = d.openConnection(ctx)
	if err != nil {
		return nil, 0, err
	}
	_, err = d.ensurePipeline(ctx, conn)
	if err == nil {
		err = d.prepareSwitch(ctx, conn)
	}
	if err == nil {
		err = d.readDataPath(ctx, conn)
	}
	kind = config.Target.Kind
	if err == nil && kind == pipeline.Software {
		kind, err = requestWithTimeout(ctx, conn, conn.timeout, conn.ReadKind)
	}
	if err != nil {
		_ = conn.Close()
		return nil, 0, err
	}
	return conn, kind, nil
}

func (d *dialer) openConnection(ctx context.Context) (*connection, error) {
	config := &d.env.config
	conn := &connection{timeout: config.WriteTimeout, counterSizes: config.Target.Layout.Counters}
	conn.onTimeout = func(cause error) { d.connections.dropConnection(conn, cause) }
	replyTimeout := probeTimeout
	if config.Virtual {
		replyTimeout = 0
	}
	conn.prober = probe.New(config.Clock, replyTimeout, func(packet table.Packet) error { return conn.Send(packet) })
	handlers := feature.Select[feature.PacketInHandler](d.env.runtimes)
	// The replies to clock probes arrive here too, so nothing in it may block.
	dispatchPacketIn := func(packet table.Packet) {
		packetInType := pipeline.ParsePacketInType(packet)
		if packetInType == pipeline.PacketInProbeReply {
			conn.prober.Deliver(pipeline.ParseReply(packet), packet.Payload)
			return
		}
		for _, handler := range handlers {
			if handler.HandlesPacketIn(packetInType) {
				handler.HandlePacketIn(packet)
			}
		}
		d.env.protocols.dispatchPacketIn(packetInType, packet)
	}
	return conn, conn.runWithTimeout(ctx, conn.timeout, func(ctx context.Context) (err error) {
		conn.Switch, err = config.Dial(ctx, dispatchPacketIn)
		return err
	})
}

// ensurePipeline pushes the pipeline, which resets the counters, unless the switch runs it already.
func (d *dialer) ensurePipeline(ctx context.Context, conn *connection) (wasPushed bool, err error) {
	wasPushed, err = requestWithTimeout(ctx, conn, pushTimeoutFactor*conn.timeout, conn.EnsurePipeline)
	if wasPushed {
		d.env.log.Info("pushed the pipeline")
		d.env.status.setDiscontinuityTime(d.env.now())
	}
	return wasPushed, err
}

// readDataPath reads where the switch runs the pipeline, which a push can change.
func (d *dialer) readDataPath(ctx context.Context, conn *connection) error {
	reader, ok := conn.Switch.(device.DataPathReader)
	if !ok {
		return nil
	}
	path, err := requestWithTimeout(ctx, conn, conn.timeout, reader.ReadDataPath)
	if err != nil {
		return err
	}
	conn.dataPath = path
	if path.Name != "" {
		conn.interfaces, _ = conn.Switch.(device.InterfaceOwner)
	}
	if readClock := d.env.config.ReadMonotonicClock; path.Name != "" && readClock != nil {
		conn.prober.UseHostClock(func() int64 { return readClock() - path.Origin })
	}
	d.env.status.update(func(status *Status) { status.DataPath = path })
	return nil
}

// prepareSwitch configures what P4Runtime can't, such as an ASIC's ports. The tables can be
// managed without that, so only a permanent error is returned. Any other shows in the
// status until a later attempt succeeds.
func (d *dialer) prepareSwitch(ctx context.Context, conn *connection) error {
	preparer, ok := conn.Switch.(device.Preparer)
	if !ok {
		return nil
	}
	prepareCtx, cancel := context.WithTimeout(ctx, pushTimeoutFactor*conn.timeout)
	defer cancel()
	changes, err := preparer.Prepare(prepareCtx)
	for _, change := range changes {
		d.env.log.Info(change)
	}
	if isPermanent(err) || conn.getTerminationError() != nil || ctx.Err() != nil {
		return err
	}
	delay := d.env.config.AuditInterval
	if err != nil {
		delay = min(delay, maxBackoff)
	}
	conn.nextPrepareTime = d.env.now().Add(delay)
	if d.env.status.setSetupError(err) {
		d.env.log.Warn("the switch's ports, queues or ticks can't be set; trying again", "error", err.Error())
	}
	return nil
}

// repeatPreparation calls prepareSwitch when that is due, as an audit does for the tables.
func (d *dialer) repeatPreparation(ctx context.Context, conn *connection) {
	if conn.nextPrepareTime.IsZero() || d.env.now().Before(conn.nextPrepareTime) {
		return
	}
	err := d.prepareSwitch(ctx, conn)
	if assumed := d.env.current.Load().Target.CPUPort; err == nil && conn.getCPUPort(assumed) != assumed {
		// The next connection plans for the reported port.
		err = device.ErrWrongCPUPort
	}
	if err != nil && ctx.Err() == nil {
		d.connections.dropConnection(conn, err)
	}
}

// logProbeLoss logs that the switch replies to no probe. A switch that has never replied was
// never in time sync, so no loss of sync is logged for it.
func (d *dialer) logProbeLoss(conn *connection) {
	isUnresponsive := d.env.synchronizer.IsUnresponsive()
	if isUnresponsive && !conn.isProbeLossLogged {
		d.env.log.Warn("the switch responds to no probe, so there is no time sync",
			"hint", formatProbeLossHint(conn, d.env.current.Load().Target))
	}
	conn.isProbeLossLogged = isUnresponsive
}

func formatProbeLossHint(conn *connection, target pipeline.Target) string {
	switch {
	case !target.DriverSetup:
		return "it may be overloaded, or a BMv2 without --cpu-port 255"
	case conn.getCPUPort(0) != 0:
		return "its CPU port is right, so the CPU's queue or a recirculation port may be full; try a longer --tick"
	}
	return fmt.Sprintf("the agent takes its CPU port to be %d; --cpu-port is 192 with two pipes, and 320 with four",
		target.CPUPort)
}
