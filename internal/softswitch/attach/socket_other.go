//go:build !linux

package attach

import (
	"context"
	"errors"
	"fmt"
	"io"
)

var errNotLinux = fmt.Errorf("%w: attaching an interface needs Linux", errors.ErrUnsupported)

// A Socket receives and sends the frames of one interface. Only Linux has them.
type Socket struct {
	received, sent frameCounts
	excess         segmentExcess
}

// Listen fails.
func Listen(string) (*Socket, error) { return nil, errNotLinux }

func openSocket(string) (*Socket, error) { return nil, errNotLinux }

func (*Socket) startReceiving() error { return errNotLinux }

func (*Bridge) trackInterfaceNames(context.Context) error { return nil }

func (*Bridge) syncInterpreter() error { return errNotLinux }

func (*Bridge) releaseInterfaces(bool) {}

func (*Bridge) findAttachedProgram() uint32 { return 0 }

// BlockPorts fails.
func (*Bridge) BlockPorts([]uint16) error { return errNotLinux }

// HandleCommit does nothing.
func (*Bridge) HandleCommit() {}

// Detach fails.
func Detach([]string) ([]string, error) { return nil, errNotLinux }

func checkInterface(string) error { return errNotLinux }

func lockInterface(string) (io.Closer, error) { return nil, errNotLinux }

// Receive fails.
func (*Socket) Receive() (Frame, error) { return Frame{}, errNotLinux }

// Pending returns false.
func (*Socket) Pending() bool { return false }

// Enqueue fails.
func (*Socket) Enqueue([]byte, uint8) error { return errNotLinux }

// Flush fails.
func (*Socket) Flush() error { return errNotLinux }

// Send fails.
func (*Socket) Send([]byte, uint8) error { return errNotLinux }

// Close does nothing.
func (*Socket) Close() {}
