package psfp

import (
	"context"
	"slices"
	"sync"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// latchMonitor notifies and persists the latches that frames set.
//
// A frame sets a latch in a register, which a reboot or another pipeline clears. So the
// agent stores each reported latch, and holds it set in the table entry of its owner.
type latchMonitor struct {
	host   feature.Host
	wakeup chan struct{}
	// cleared holds the latches that the last commit has cleared. The commit lock guards it.
	cleared map[model.LatchRef]bool

	mu sync.Mutex
	// pending lists the latches that are reported and not yet stored, and reportedStatus
	// holds the status of each at the time of its report.
	pending        []model.LatchRef
	reportedStatus map[model.LatchRef]LatchStatus
	// needsScan is true if reports may have been lost.
	needsScan bool
}

// ReadLatches reports which of latches a frame has set.
func (m *latchMonitor) ReadLatches(ctx context.Context, latches []model.LatchRef) ([]bool, error) {
	return m.probeLatches(ctx, StateOf(m.host.Snapshot().State), latches)
}

func (m *latchMonitor) probeLatches(ctx context.Context, state *State, latches []model.LatchRef) ([]bool, error) {
	sw, err := m.host.Switch()
	if err != nil || len(latches) == 0 {
		return nil, err
	}
	return switchReader{sw, state}.ReadLatches(ctx, latches)
}

// HandlesPacketIn implements feature.PacketInHandler.
func (*latchMonitor) HandlesPacketIn(packetInType pipeline.PacketInType) bool {
	return packetInType == pipeline.PacketInLatchEvent
}

// HandlePacketIn implements feature.PacketInHandler.
func (m *latchMonitor) HandlePacketIn(packet table.Packet) {
	report := pipeline.ParseReply(packet)
	var latches []model.LatchRef
	var state *State
	// A frame may match a new object before its commit is published.
	if pending := m.host.PendingSnapshot(); pending != nil {
		state = StateOf(pending.State)
		latches = state.TrippedLatches(report)
	}
	if len(latches) == 0 {
		state = StateOf(m.host.Snapshot().State)
		latches = state.TrippedLatches(report)
	}
	for _, latch := range latches {
		m.reportLatch(state, latch)
	}
}

// RequestAudit implements feature.Auditor.
func (m *latchMonitor) RequestAudit() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.needsScan = true
	m.signalWork()
}

func (m *latchMonitor) signalWork() {
	select {
	case m.wakeup <- struct{}{}:
	default:
	}
}

func (m *latchMonitor) getCurrentStatus(latch model.LatchRef) LatchStatus {
	return StateOf(m.host.Snapshot().State).Latch(latch)
}

// reportLatch queues a latch of state for storage, and logs and notifies it if it is new.
func (m *latchMonitor) reportLatch(state *State, latch model.LatchRef) {
	if !m.addPending(latch, m.getCurrentStatus(latch)) {
		return
	}
	attrs := []any{"latch", latch.Kind.String(), "id", latch.ID, "component", latch.Component.String()}
	leaves := []backend.Leaf{
		{Name: "bridge", Value: latch.Component.Bridge},
		{Name: "component", Value: latch.Component.Name},
		{Name: "latch", Value: latch.Kind.String()},
		feature.NewNumberLeaf("instance-id", latch.ID),
	}
	if description := findDescription(state, latch.Owner()); description != "" {
		attrs = append(attrs, "description", description)
		leaves = append(leaves, backend.Leaf{Name: "description", Value: description})
	}
	m.host.Logger().Warn("latch set", attrs...)
	m.host.Notify(feature.NewNotification(m.host.Now(), "latch-set", leaves...))
}

// findDescription returns the description of a stream filter, a stream gate or a flow meter.
func findDescription(state *State, object model.Object) string {
	switch object.Kind {
	case model.FilterObject:
		if status, ok := state.Filter(object.Ref); ok {
			return status.Filter.Description
		}
	case model.GateObject:
		if status, ok := state.Gate(object.Ref, 0); ok {
			return status.Gate.Description
		}
	case model.MeterObject:
		if status, ok := state.Meter(object.Ref); ok {
			return status.Meter.Description
		}
	}
	return ""
}

// addPending reports false if latch is already stored, or pending with the same status.
func (m *latchMonitor) addPending(latch model.LatchRef, status LatchStatus) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	reported, isPending := m.reportedStatus[latch]
	if status.Tripped || isPending && reported == status {
		return false
	}
	if m.reportedStatus == nil {
		m.reportedStatus = map[model.LatchRef]LatchStatus{}
	}
	if m.reportedStatus[latch] = status; !isPending {
		m.pending = append(m.pending, latch)
	}
	m.signalWork()
	return true
}

func (m *latchMonitor) takePending() ([]model.LatchRef, map[model.LatchRef]LatchStatus) {
	m.mu.Lock()
	defer m.mu.Unlock()
	pending, reportedStatus := m.pending, m.reportedStatus
	m.pending, m.reportedStatus = nil, nil
	return pending, reportedStatus
}

func (m *latchMonitor) runLatchLoop(ctx context.Context) {
	for {
		select {
		case <-m.wakeup:
			m.processLatches(ctx)
		case <-ctx.Done():
			return
		}
	}
}

// processLatches scans for unreported latches if that is requested, and stores all pending ones.
func (m *latchMonitor) processLatches(ctx context.Context) {
	m.mu.Lock()
	needsScan, hasPending := m.needsScan, len(m.pending) > 0
	m.needsScan = false
	m.mu.Unlock()
	if needsScan {
		m.scanLatches(ctx)
	}
	if needsScan || hasPending {
		m.host.ApplyAmendments(ctx)
	}
}

// scanLatches reports the latches that were set while the agent was disconnected, or whose
// packet-in was lost. If the switch does not reply, the next audit repeats the scan.
func (m *latchMonitor) scanLatches(ctx context.Context) {
	state := StateOf(m.host.Snapshot().State)
	latches := slices.Collect(state.UnsetLatches())
	results, _ := m.probeLatches(ctx, state, latches)
	for i, isSet := range results {
		if latch := latches[i]; isSet && m.getCurrentStatus(latch).Generation == state.Latch(latch).Generation {
			m.reportLatch(state, latch)
		}
	}
}

// TakeAmendment implements feature.Amender.
func (m *latchMonitor) TakeAmendment(ctx context.Context, current *feature.Snapshot) *feature.Amendment {
	latches, reportedStatus := m.takePending()
	// A report that arrives just after its latch was cleared may be of an earlier frame, so
	// the register is probed. In other cases it may have been reset, or be in another slot.
	state := StateOf(current.State)
	var tripped, uncertain []model.LatchRef
	for _, latch := range latches {
		switch status := state.Latch(latch); {
		case status.Generation == 0 || status.Tripped:
		case status.Generation == reportedStatus[latch].Generation && !m.cleared[latch]:
			tripped = append(tripped, latch)
		default:
			uncertain = append(uncertain, latch)
		}
	}
	if len(uncertain) > 0 {
		isSet, err := m.probeLatches(ctx, state, uncertain)
		for i, latch := range uncertain {
			// Without a reply, policing fails closed.
			if err != nil || isSet[i] {
				tripped = append(tripped, latch)
			}
		}
	}
	if len(tripped) == 0 {
		return nil
	}
	return &feature.Amendment{Change: &model.Change{Tripped: tripped}, Description: "the latches that frames have set"}
}

// recordCleared records the latches that a commit clears. It needs the commit lock.
func (m *latchMonitor) recordCleared(latches []model.LatchRef) {
	m.cleared = make(map[model.LatchRef]bool, len(latches))
	for _, latch := range latches {
		m.cleared[latch] = true
	}
}
