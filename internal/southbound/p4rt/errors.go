package p4rt

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/psfpd/psfpd/internal/pipeline/device"
)

var (
	errClosed = fmt.Errorf("%w: the connection was closed", device.ErrUnreachable)
	// A server identifies the primary only by its election id, so it would accept the writes
	// of an observer with the same id.
	errObserver = errors.New("an observer can only read")
)

func (c *Client) name() string {
	if c.options.Service != nil {
		return "the embedded switch"
	}
	return "the switch at " + c.options.Address
}

// describeError turns the status of a failed call into an error for an operator.
func (c *Client) describeError(action string, err error) error {
	s := status.Convert(err)
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		s = status.FromContextError(err)
	}
	switch s.Code() {
	case codes.Unavailable:
		return fmt.Errorf("%w: %s: %s; check that %s runs, and the TLS settings of both sides",
			device.ErrUnreachable, action, s.Message(), c.name())
	case codes.DeadlineExceeded:
		return fmt.Errorf("%w: %s: %s did not respond in time: %w",
			device.ErrUnreachable, action, c.name(), context.DeadlineExceeded)
	case codes.Canceled:
		return fmt.Errorf("%w: %s: %w", device.ErrUnreachable, action, context.Canceled)
	case codes.PermissionDenied:
		return c.newNotPrimaryError("does not accept election id %d as the primary's", c.options.ElectionID)
	}
	return fmt.Errorf("%s: %s returned %s: %s", action, c.name(), s.Code(), s.Message())
}

func (c *Client) newNotPrimaryError(format string, args ...any) error {
	return fmt.Errorf("%w: %s %s; stop the other controller, or take over with a higher --election-id",
		device.ErrNotPrimary, c.name(), fmt.Sprintf(format, args...))
}

func (c *Client) newUnknownDeviceError(detail string) error {
	return fmt.Errorf("%w: %s has no device %d (%s); give the id that it was started with as --device-id",
		device.ErrUnknownDevice, c.name(), c.options.DeviceID, detail)
}

func (c *Client) newPipelineRejectedError(detail string) error {
	advice := "a Tofino needs --pipeline DIR with the compiler's output; for any other switch see its log"
	if c.pipeline.Architecture() != "v1model" {
		advice = "--pipeline is only for a Tofino whose SDE fits the compiler; leave it out for BMv2 and psfpd switch"
	}
	return fmt.Errorf("%w: %s rejected the program for %s (%s); %s",
		device.ErrWrongPipeline, c.name(), c.pipeline.Architecture(), detail, advice)
}
