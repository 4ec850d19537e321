package tofino

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

// This file diagnoses common configuration errors of bf_switchd from their symptoms.

const moduleAdvice = "stop bf_switchd, run `rmmod bf_kpkt`, load bf_kdrv with " +
	"`$SDE_INSTALL/bin/bf_kdrv_mod_load $SDE_INSTALL`, and start bf_switchd again"

// diagnoseConnectError returns why P4Runtime is unreachable, if that can be determined, or else err.
func (s *Switch) diagnoseConnectError(ctx context.Context, err error) error {
	if !errors.Is(err, device.ErrUnreachable) {
		return err
	}
	address := s.options.P4Runtime.Address
	plain, plainErr := bfrt.New(bfrt.Options{Address: address})
	if plainErr != nil {
		return err
	}
	defer plain.Close()
	switch servesPlain, withTLS := isListening(ctx, plain), s.options.P4Runtime.TLS != nil; {
	case servesPlain && withTLS:
		return fmt.Errorf("%w: the switch at %s speaks no TLS, and bf_switchd never does; leave out the --tls flags, "+
			"and keep it on the loopback interface or behind a proxy that has TLS", device.ErrUnreachable, address)
	case !servesPlain && !withTLS && s.isDriverReachable(ctx):
		return fmt.Errorf("%w: bf_switchd runs, since BF Runtime responds at %s, but it serves no P4Runtime at %s; "+
			"start it with --p4rt-server %[3]s. A default build of the SDE takes that flag and ignores it: "+
			"build with the options p4rt and pi", device.ErrUnreachable, s.options.BFRuntime, address)
	}
	return err
}

// checkKernelModules prevents a push that would fail. With bf_kpkt the driver
// starts no packet manager, and P4Runtime needs one.
func (s *Switch) checkKernelModules() error {
	if s.options.Modules == nil {
		return nil
	}
	if _, err := fs.Stat(s.options.Modules, "bf_kpkt"); err != nil {
		return nil
	}
	return errors.New("the kernel module bf_kpkt is loaded, and keeps the driver's packet manager from starting; " +
		moduleAdvice)
}

// diagnosePushError adds the likely cause to the failure of a push. The driver either
// exits, or fails in its first phase, when it finds no packet manager.
func diagnosePushError(ctx context.Context, err error) error {
	if ctx.Err() == nil && (errors.Is(err, device.ErrUnreachable) || errors.Is(err, device.ErrWrongPipeline)) {
		return fmt.Errorf("%w. A push also fails if the switch has the kernel module bf_kpkt loaded: then %s",
			err, moduleAdvice)
	}
	return err
}
