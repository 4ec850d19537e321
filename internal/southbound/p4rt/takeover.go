package p4rt

import (
	"context"
	"encoding/json"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// setPipeline sends request, as VERIFY_AND_SAVE if Options.Staged is set and the switch
// runs its pipeline in the kernel.
func (c *Client) setPipeline(ctx context.Context, request *p4v1.SetForwardingPipelineConfigRequest) error {
	send := func(action p4v1.SetForwardingPipelineConfigRequest_Action) error {
		request.Action = action
		return c.call(ctx, wire.SetPipeline, request, new(p4v1.SetForwardingPipelineConfigResponse))
	}
	if c.options.Staged {
		// A switch that does not respond fails the push below too.
		if path, _ := c.ReadDataPath(ctx); path.Name == "kernel" {
			return send(wire.VerifyAndSave)
		}
	}
	return send(p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT)
}

// CommitPipeline implements device.InterfaceOwner.
func (c *Client) CommitPipeline(ctx context.Context) error {
	err := c.call(ctx, wire.SetPipeline, &p4v1.SetForwardingPipelineConfigRequest{
		DeviceId: c.options.DeviceID, ElectionId: c.electionID(), Action: wire.CommitSaved,
	}, new(p4v1.SetForwardingPipelineConfigResponse))
	// A switch that lacks this action has committed at the push.
	if err == nil || status.Code(err) == codes.Unimplemented {
		return nil
	}
	return c.describeError("commit the pipeline", err)
}

// BlockPorts implements device.InterfaceOwner.
func (c *Client) BlockPorts(ctx context.Context, ports []uint16) error {
	request, err := json.Marshal(wire.BlockRequest{ElectionID: c.options.ElectionID, Ports: ports})
	if err != nil {
		return err
	}
	_, err = c.service.Call(ctx, wire.BlockPorts, request)
	switch s := status.Convert(err); {
	case err == nil:
		return nil
	case s.Code() == codes.FailedPrecondition:
		return errors.New(s.Message())
	}
	return c.describeError("block the disabled ports", err)
}
