package wire

import "github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"

// These are P4Runtime's actions VERIFY_AND_SAVE and COMMIT. Between them, requests go to
// the new pipeline and frames to the old one. They are sent only to the embedded switch.
const (
	VerifyAndSave p4v1.SetForwardingPipelineConfigRequest_Action = 2
	CommitSaved   p4v1.SetForwardingPipelineConfigRequest_Action = 4
)

// BlockPorts is a method of the embedded switch. It takes a BlockRequest as JSON.
const BlockPorts = "PsfpdBlockPorts"

// BlockRequest lists all ports whose interfaces are to pass no frame, not even the host's.
type BlockRequest struct {
	ElectionID uint64
	Ports      []uint16
}
