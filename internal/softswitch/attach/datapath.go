package attach

import (
	"fmt"
	"log/slog"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
)

// A DataPath selects where the program runs. The zero value is equivalent to Auto.
type DataPath string

// The data paths.
const (
	// Auto is Kernel if the host, the process's capabilities and the program allow, and otherwise
	// Interpreter.
	Auto DataPath = "auto"
	// Kernel runs the program as eBPF, on the CPU that receives the frame.
	Kernel DataPath = "kernel"
	// Interpreter runs the program in this process.
	Interpreter DataPath = "interpreter"
)

// Set implements pflag.Value.
func (p *DataPath) Set(text string) error {
	if path := DataPath(text); path != Auto && path != Kernel && path != Interpreter {
		return fmt.Errorf("want %s, %s or %s", Auto, Kernel, Interpreter)
	}
	*p = DataPath(text)
	return nil
}

func (p *DataPath) String() string { return string(*p) }

// Type implements pflag.Value.
func (*DataPath) Type() string { return "PATH" }

// Options configure a Bridge.
type Options struct {
	Path DataPath
	// Reason explains why Path is Interpreter, if that was not the user's choice.
	Reason  string
	Shaping Shaping
	// KeepAttached is called once, when the bridge closes. If it returns true, the interfaces are
	// left as a crash would leave them. wasAttached is true if an earlier process had left a
	// program on them. It may be nil.
	KeepAttached func(wasAttached bool) bool
	// Log may be nil.
	Log *slog.Logger
}

// selectDataPath starts the kernel path or the interpreter, according to o.
func (b *Bridge) selectDataPath(o Options) error {
	if o.Path == Interpreter && o.Reason == "" {
		b.log.Info("frames are switched by the interpreter")
		return b.startInterpreter("selected by --data-path")
	}
	if o.Path == Interpreter {
		return b.fallBackToInterpreter(o.Reason)
	}
	err := b.openKernel(o.Path == Kernel)
	switch {
	case err == nil:
		b.log.Info("frames are switched in the kernel")
		b.publishDataPath(Kernel, "")
		return nil
	case o.Path == Kernel:
		return fmt.Errorf("--data-path kernel: %w", err)
	}
	return b.fallBackToInterpreter(err.Error())
}

func (b *Bridge) publishDataPath(path DataPath, reason string) {
	b.sw.SetDataPath(device.DataPath{
		Name: string(path), Reason: reason, Origin: -b.sampleClock(hostclock.Monotonic).offset(),
	})
}

func (b *Bridge) fallBackToInterpreter(reason string) error {
	b.log.Warn("frames are switched by the interpreter, which is slower than the kernel", "reason", reason)
	return b.startInterpreter(reason)
}

// startInterpreter makes the sockets receive frames.
func (b *Bridge) startInterpreter(reason string) error {
	if err := b.syncInterpreter(); err != nil {
		return err
	}
	for _, p := range b.ports {
		p.timestamps.Store(&device.Timestamps{
			Source: device.SoftwareTimestamps, Reason: "the interpreter reads no hardware timestamps",
		})
		if err := p.startReceiving(); err != nil {
			return fmt.Errorf("attach port %d: %w", p.Port, err)
		}
	}
	b.publishDataPath(Interpreter, reason)
	close(b.interpreting)
	return nil
}
