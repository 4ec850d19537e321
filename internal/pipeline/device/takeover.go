package device

import "context"

// InterfaceOwner is implemented by a Switch that may have Linux interfaces. Its methods are
// only for one whose DataPath has a Name.
type InterfaceOwner interface {
	// CommitPipeline reports that the tables are complete. A pipeline that was pushed to
	// the kernel processes frames only from then on; until then its predecessor does.
	CommitPipeline(context.Context) error
	// BlockPorts stops all frames on the interfaces of these ports, including those to
	// and from the host, and unblocks all others.
	BlockPorts(ctx context.Context, ports []uint16) error
}
