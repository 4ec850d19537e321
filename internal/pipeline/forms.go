package pipeline

// The forms of a frame's tag other than VLANTagged.
const (
	Untagged       = 0
	PriorityTagged = 1
	// ReservedTagged is a tag with VID 4095.
	ReservedTagged = 3
)
