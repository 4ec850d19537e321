package p4rt

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// batchSize returns the maximum number of updates in one Write. It limits how long another
// Write waits on a server that serializes them, and the size of a failure's details. Tofino's
// driver delays Δ for a whole Write, and is slower.
func (c *Client) batchSize() int {
	if c.pipeline.Architecture() == "tna" {
		return 256
	}
	return 2048
}

// Write applies the updates in order. Its error is a *WriteError. Some updates after one that
// failed may have been applied, since no server stops at a failure.
func (c *Client) Write(ctx context.Context, updates []table.Update) error {
	if c.options.Observer {
		return &device.WriteError{Err: errObserver}
	}
	request, err := proto.Marshal(&p4v1.WriteRequest{DeviceId: c.options.DeviceID, ElectionId: c.electionID()})
	if err != nil {
		return &device.WriteError{Err: err}
	}
	header, done := len(request), 0
	var e wire.Entity
	for batch := range slices.Chunk(updates, c.batchSize()) {
		request = request[:header]
		for _, u := range batch {
			updateType, err := c.pipeline.encodeUpdate(&e, u)
			if err != nil {
				return &device.WriteError{Applied: updates[:done:done], Err: err}
			}
			request = wire.AppendUpdate(request, updateType, &e)
		}
		if _, err := c.service.Call(ctx, wire.Write, request); err != nil {
			return c.newWriteError(updates[:done:done], batch, err)
		}
		done += len(batch)
	}
	return nil
}

func (c *Client) newWriteError(applied, batch []table.Update, err error) *device.WriteError {
	result := &device.WriteError{Applied: applied, Err: c.describeError("write", err)}
	s := status.Convert(err)
	if code := s.Code(); code == codes.PermissionDenied || code == codes.NotFound || code == codes.FailedPrecondition {
		// These are the checks that come before the first update.
		return result
	}
	outcomes := parseUpdateErrors(s)
	if len(outcomes) != len(batch) {
		result.Unknown = batch
		return result
	}
	firstCode := codes.OK
	for i, outcome := range outcomes {
		code := codes.Code(outcome.CanonicalCode)
		if code == codes.OK {
			result.Applied = append(result.Applied, batch[i])
			continue
		}
		firstCode = cmp.Or(firstCode, code)
		result.Failed = append(result.Failed,
			device.Failure{Update: batch[i], IsDuplicate: code == codes.AlreadyExists, Message: outcome.Message})
	}
	if len(result.Failed) > 0 {
		first := result.Failed[0]
		result.Err = fmt.Errorf("%s rejected %d of %d updates, first %q: %s (%s)",
			c.name(), len(result.Failed), len(batch), first.Update, first.Message, firstCode)
	}
	return result
}

// parseUpdateErrors returns the result of each update, or nil if s has no such details.
func parseUpdateErrors(s *status.Status) []*p4v1.Error {
	var outcomes []*p4v1.Error
	for _, detail := range s.Proto().GetDetails() {
		outcome := new(p4v1.Error)
		if detail.UnmarshalTo(outcome) != nil {
			return nil
		}
		outcomes = append(outcomes, outcome)
	}
	return outcomes
}
