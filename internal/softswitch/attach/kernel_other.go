//go:build !linux

package attach

import (
	"context"

	"github.com/psfpd/psfpd/internal/pipeline/device"
)

type kernelPath struct{}

func (*Bridge) openKernel(bool) error { return errNotLinux }

func (*kernelPath) runEventLoop(context.Context) error { return nil }
func (*kernelPath) close(bool) bool                    { return false }
func (*kernelPath) updateDiverted(uint16)              {}
func (*kernelPath) loadCheckpoint(uint16) []byte       { return nil }
func (*kernelPath) saveCheckpoint(uint16, checkpoint)  {}
func (*kernelPath) addTraffic(uint16, device.Traffic)  {}
