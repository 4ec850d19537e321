package attach

import (
	"github.com/psfpd/psfpd/internal/softswitch"
)

// Divert passes the output frames of port number to handler instead of sending them. A nil handler
// restores sending. The handler may be called concurrently, must not block, and must copy a frame
// that it retains.
func (b *Bridge) Divert(number uint16, handler func(softswitch.Output)) {
	p := b.ports[number]
	if p == nil {
		return
	}
	if handler == nil {
		p.diverted.Store(nil)
	} else {
		p.diverted.Store(&handler)
	}
	b.kernel.updateDiverted(number)
}

// Send transmits a frame immediately, even if its port is diverted.
func (b *Bridge) Send(output softswitch.Output) {
	if out := b.ports[output.Port]; out != nil {
		out.logWarning(out.Send(output.Frame, output.Queue))
	}
}

// flushSet is the set of ports that have frames to flush.
type flushSet map[*port]bool

// enqueueFrame queues an output frame, or drops it if its port has no interface.
func (b *Bridge) enqueueFrame(output softswitch.Output, pending flushSet) {
	out := b.ports[output.Port]
	if out == nil {
		return
	}
	if out.isHeld.Load() {
		out.sent.lost.Add(1)
		return
	}
	if handler := out.diverted.Load(); handler != nil {
		(*handler)(output)
		return
	}
	out.logWarning(out.Enqueue(output.Frame, output.Queue))
	pending[out] = true
}

func (pending flushSet) flush() {
	for out := range pending {
		out.logWarning(out.Flush())
	}
	clear(pending)
}

// transmitFrame sends the output of a packet-out or of the generator.
func (b *Bridge) transmitFrame(output softswitch.Output) {
	pending := flushSet{}
	b.enqueueFrame(output, pending)
	pending.flush()
}
