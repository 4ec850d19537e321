package attach

import (
	"maps"
	"net"
	"slices"

	"github.com/psfpd/psfpd/internal/softswitch/kernel"
	"github.com/psfpd/psfpd/internal/softswitch/netdev"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
)

// findAttachedProgram returns the id of a pipeline that an earlier process has left on
// one of the interfaces, or 0.
func (b *Bridge) findAttachedProgram() uint32 {
	for _, number := range slices.Sorted(maps.Keys(b.ports)) {
		if id := netdev.GetProgramID(b.ports[number].getIndex(), netdev.Ingress.PipelineSlot()); id != 0 {
			return id
		}
	}
	return 0
}

// adoptProgram adopts the attached program id. After any error, that program keeps policing until
// the agent has populated its replacement.
func (k *kernelPath) adoptProgram(id uint32) {
	defer k.holdShapedPorts()
	var config []byte
	err := k.detachOtherInterfaces(id)
	if err == nil {
		config, err = k.path.OpenAttachedProgram(id)
	}
	if err != nil {
		k.log.Warn("the attached program can't be read, so its counters are lost when it is replaced", "reason", err)
		return
	}
	if offset, known := k.path.GetClockOffset(); known {
		k.sw.ShiftClock(offset - k.namespaceOffset - k.sampleClock(hostclock.Monotonic).offset())
	}
	if err := k.sw.Adopt(config, k.path.AdoptProgram); err != nil {
		k.log.Info("the attached program polices until it is replaced", "reason", err)
		return
	}
	k.log.Info("adopted the attached program")
}

// detachOtherInterfaces removes the program id from the interfaces that are not ports of this
// switch. It fails if another switch has locked one of them, and so may write the tables.
func (k *kernelPath) detachOtherInterfaces(id uint32) error {
	all, err := net.Interfaces()
	if err != nil {
		return err
	}
	for _, p := range k.ports {
		all = slices.DeleteFunc(all, func(i net.Interface) bool { return i.Name == p.Interface })
	}
	for _, other := range all {
		if netdev.GetProgramID(other.Index, netdev.Ingress.PipelineSlot()) != id {
			continue
		}
		if _, err := detachInterface(other.Name); err != nil {
			return err
		}
		k.log.Info("detached an interface that is no longer a port", "interface", other.Name)
	}
	return nil
}

// holdShapedPorts stops transmission on the ports that an earlier process has shaped. This process
// gets their schedules only from the agent, and removes any taprio that it finds.
func (k *kernelPath) holdShapedPorts() {
	for number, p := range k.ports {
		hasTaprio := netdev.HasTaprio(p.getIndex())
		if hasTaprio {
			p.logWarning(kernel.BlockForwarded(p.getIndex(), true))
		}
		p.isHeld.Store(hasTaprio || k.path.IsDiverted(number))
		k.states[number].hasStaleFrames = p.isHeld.Load()
	}
}

// HandleCommit implements softswitch.PortController. The traffic manager now has all entries.
func (b *Bridge) HandleCommit() {
	for number, p := range b.ports {
		p.isHeld.Store(false)
		b.kernel.updateDiverted(number)
		if err := kernel.BlockForwarded(p.getIndex(), false); !isDeviceAbsent(err) {
			p.logWarning(err)
		}
	}
}
