package cli

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/psfpd/psfpd/internal/softswitch/attach"
)

func addDataPathFlag(flags *pflag.FlagSet) *attach.DataPath {
	path := attach.Auto
	flags.Var(&path, "data-path",
		"where the frames of --attach are switched: kernel, interpreter, or auto for the kernel where possible")
	return &path
}

// checkDataPath rejects a --data-path that would have no effect.
func checkDataPath(path attach.DataPath, links []attach.Link) error {
	if path != attach.Auto && len(links) == 0 {
		return usagef("--data-path is for the interfaces of --attach, and none is given")
	}
	return nil
}

var errRestart = errors.New("SIGHUP has requested an exit for a restart")

// watchRestartSignal returns a context that SIGHUP also cancels, and the function for
// attach.Options.KeepAttached. The caller must call stop.
func watchRestartSignal(parent context.Context) (ctx context.Context, keepAttached func(bool) bool, stop func()) {
	ctx, cancel := context.WithCancelCause(parent)
	signals := make(chan os.Signal, 1)
	// Under nohup the signal stays ignored.
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	go func() {
		select {
		case <-signals:
			cancel(errRestart)
		case <-ctx.Done():
		}
	}()
	// A process that fails, for example at startup, must not stop the traffic of its predecessor.
	keepAttached = func(inherited bool) bool {
		return parent.Err() == nil && (inherited || errors.Is(context.Cause(ctx), errRestart))
	}
	return ctx, keepAttached, func() {
		signal.Stop(signals)
		cancel(nil)
	}
}
