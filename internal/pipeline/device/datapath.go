package device

import "context"

// DataPathReader is implemented by a Switch that can report its data path.
type DataPathReader interface {
	ReadDataPath(context.Context) (DataPath, error)
}

// DataPath identifies where the embedded switch runs the program for the frames of its
// interfaces. For any other switch it is zero.
type DataPath struct {
	// IsReported is false for a switch that lacks the request.
	IsReported bool `json:"Told"`
	// Name is "kernel" or "interpreter", or empty for a switch with no interface.
	Name string
	// Reason says why it is not the kernel.
	Reason string
	// Origin is the value of CLOCK_MONOTONIC on the switch's host at switch time 0.
	Origin int64
}
