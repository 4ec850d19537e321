package feature

import (
	"time"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/device"
)

// Port is the operational state of one of the switch's ports.
type Port struct {
	model.Port
	// Link has the status down for a port whose interface is disabled.
	device.Link
	// Changed is the time of the last status change, or zero if there has been none
	// since the agent started.
	Changed time.Time
	// Traffic is nil unless the counters were read.
	Traffic device.Traffic
}

// IsDown reports whether the link is known to carry no frames.
func (p Port) IsDown() bool { return p.Status == device.LinkDown || p.Status == device.LinkAbsent }

// IsPortEnabled reports whether config enables the port. A port with no interface is enabled.
func IsPortEnabled(config datastore.Tree, name string) bool {
	return config.Root().Child("interfaces").Entry("interface", name).Text("enabled") != "false"
}
