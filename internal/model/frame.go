package model

// Lengths of a frame, in octets. A frame's length is that in a capture: from the
// destination address up to the FCS, which it excludes.
const (
	// MinFrameLength is the length to which Ethernet pads a frame.
	MinFrameLength = 60
	// AddressOctets is the part of a frame that its SDU size excludes.
	AddressOctets = 12
	// FCSOctets is what a flow meter counts beyond a frame's length.
	FCSOctets = 4
)
