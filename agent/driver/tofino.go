package driver

import (
	"fmt"
	"net"
	"os"

	"github.com/psfpd/psfpd/internal/southbound/tofino"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

// Off is the address of a BF Runtime server that is not to be used.
const Off = "off"

// Tofino holds the settings that apply only to a Tofino.
type Tofino struct {
	// PipelineDir holds the compiler's output. It makes the switch a Tofino.
	PipelineDir string
	// BFRuntime is HOST:PORT, Off, or empty for the usual port beside P4Runtime.
	BFRuntime string
	// CPUPort is 0 to read it from the driver.
	CPUPort uint16
	// Setup gets its ports from the Config.
	Setup tofino.Setup
}

func openTofino(c Config) (*Switch, error) {
	pipeline, err := tofino.Load(c.Tofino.PipelineDir)
	if err != nil {
		return nil, err
	}
	o := tofino.Options{P4Runtime: c.remoteOptions(), Setup: c.Tofino.Setup, CPUPort: c.Tofino.CPUPort}
	o.Setup.Ports = c.Ports
	host, _, _ := net.SplitHostPort(c.Address)
	switch c.Tofino.BFRuntime {
	case "":
		o.BFRuntime = net.JoinHostPort(host, bfrt.DefaultPort)
	case Off:
	default:
		o.BFRuntime = c.Tofino.BFRuntime
	}
	if host == "" || host == "localhost" || net.ParseIP(host).IsLoopback() {
		o.Modules = os.DirFS("/sys/module")
	}
	if err := o.Setup.Check(); err != nil {
		return nil, err
	}
	return &Switch{
		Target: o.Target(pipeline), Dial: tofino.Dialer(pipeline, o), Pipeline: fmt.Sprintf("%016x", pipeline.Cookie()),
	}, nil
}
