package p4rt

import (
	"context"
	"encoding/json"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// ReadDataPath implements device.DataPathReader. Only the embedded switch supports it.
func (c *Client) ReadDataPath(ctx context.Context) (device.DataPath, error) {
	var path device.DataPath
	reply, err := c.service.Call(ctx, wire.ReadDataPath, nil)
	if status.Code(err) == codes.Unimplemented {
		return path, nil
	}
	if err != nil {
		return path, c.describeError("read the data path", err)
	}
	if err := json.Unmarshal(reply, &path); err != nil {
		return path, fmt.Errorf("read the data path: %s sent a malformed response", c.name())
	}
	return path, nil
}
