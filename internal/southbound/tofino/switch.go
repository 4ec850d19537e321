package tofino

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

const (
	// connectTimeout is how long a server may take to accept a connection.
	connectTimeout = 2 * time.Second
	// firstClientID avoids the small ids that scripts use for BF Runtime.
	firstClientID = 0x707366
)

// Options configure the connection to a Tofino, and its setup.
type Options struct {
	P4Runtime p4rt.Options
	// BFRuntime is the HOST:PORT of the driver's other service, which gets the
	// TLS settings of P4Runtime. If it is empty, the operator sets ports and ticks.
	BFRuntime string
	Setup     Setup
	// CPUPort is 0 to read it from the driver.
	CPUPort uint16
	// Modules is /sys/module where the driver runs on this host, and else nil.
	Modules fs.FS
}

// Target describes the Tofino for the translator. If CPUPort is 0, it has the default until
// the port is read from the driver.
func (o Options) Target(program *p4rt.Pipeline) pipeline.Target {
	t := pipeline.NewTarget(pipeline.Tofino, program.Layout(), o.Setup.Ports)
	o.Setup.LimitTimers(&t)
	t.CPUPort = cmp.Or(o.CPUPort, t.CPUPort)
	return t
}

// Switch is a connection to bf_switchd. Table entries and packets use P4Runtime, and
// everything else BF Runtime. It is safe for concurrent use.
type Switch struct {
	*p4rt.Client
	pipeline *p4rt.Pipeline
	options  Options
	// These are nil if BF Runtime is not used. bulkReader reads the program's tables, which
	// would delay link polling on driver's connection.
	driver, bulkReader *bfrt.Client
	cpuPort            atomic.Uint32

	mu sync.Mutex
	// collisions holds the unexpected entries that an insertion has collided with.
	collisions map[table.ID]*table.Entry
}

var (
	_ device.Preparer    = (*Switch)(nil)
	_ device.PortReader  = (*Switch)(nil)
	_ device.KeyedReader = (*Switch)(nil)
)

// Dialer returns a device.Dialer for the Tofino that options name.
func Dialer(program *p4rt.Pipeline, options Options) device.Dialer {
	return func(ctx context.Context, onPacket func(table.Packet)) (device.Switch, error) {
		s := &Switch{pipeline: program, options: options, collisions: map[table.ID]*table.Entry{}}
		s.options.P4Runtime.OnPacket = onPacket
		if err := s.connect(ctx); err != nil {
			return nil, err
		}
		return s, nil
	}
}

func (s *Switch) connect(ctx context.Context) (err error) {
	o := s.options
	if o.BFRuntime != "" {
		server := bfrt.Options{
			Address: o.BFRuntime, TLS: o.P4Runtime.TLS, DeviceID: uint32(o.P4Runtime.DeviceID), Program: programName,
		}
		for i, client := range []**bfrt.Client{&s.driver, &s.bulkReader} {
			server.ClientID = firstClientID + uint32(i)
			*client, err = bfrt.New(server)
			if err != nil {
				s.closeDriver()
				return err
			}
		}
	}
	s.Client, err = p4rt.Connect(ctx, s.pipeline, o.P4Runtime)
	if err != nil {
		err = s.diagnoseConnectError(ctx, err)
		s.closeDriver()
	}
	return err
}

// Close closes both connections.
func (s *Switch) Close() error {
	s.closeDriver()
	return s.Client.Close()
}

func (s *Switch) driverClients() []*bfrt.Client {
	return slices.DeleteFunc([]*bfrt.Client{s.driver, s.bulkReader}, func(c *bfrt.Client) bool { return c == nil })
}

func (s *Switch) closeDriver() {
	for _, c := range s.driverClients() {
		c.Close()
	}
}

func (s *Switch) isDriverReachable(ctx context.Context) bool {
	return s.driver != nil && isListening(ctx, s.driver)
}

func isListening(ctx context.Context, c *bfrt.Client) bool {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	return c.IsListening(ctx)
}

// EnsurePipeline pushes the pipeline unless the switch runs it already. A push
// removes the ports and the ticks, until Prepare sets them again.
func (s *Switch) EnsurePipeline(ctx context.Context) (pushed bool, err error) {
	if runs, err := s.RunsPipeline(ctx); runs || err != nil {
		return false, err
	}
	if err := s.checkKernelModules(); err != nil {
		return false, err
	}
	for _, c := range s.driverClients() {
		resume, err := c.Pause(ctx)
		if err != nil {
			return false, err
		}
		defer resume()
	}
	err = s.PushPipeline(ctx)
	return err == nil, diagnosePushError(ctx, err)
}

// Prepare implements device.Preparer for the ports, their queues and the ticks.
func (s *Switch) Prepare(ctx context.Context) (changes []string, err error) {
	if s.driver == nil {
		return nil, nil
	}
	if !s.isDriverReachable(ctx) {
		return nil, fmt.Errorf("%w at %s, so the agent can't bring up ports or start ticks; give its address "+
			"with --bfrt, or give --bfrt off and run the script that `%s` prints",
			bfrt.ErrUnreachable, s.options.BFRuntime, device.SetupScriptCommand)
	}
	if err := s.findCPUPort(ctx); err != nil {
		return nil, err
	}
	var failures []error
	for _, prepare := range []func(context.Context) ([]string, error){
		s.prepareGenerator, s.preparePorts, s.prepareQueues,
	} {
		changed, err := prepare(ctx)
		changes, failures = append(changes, changed...), append(failures, err)
	}
	return changes, errors.Join(failures...)
}

func (s *Switch) findCPUPort(ctx context.Context) error {
	config, err := s.readEntry(ctx, bfrt.Entry{Table: "tf1.dev.device_configuration"}, "pcie_cpu_port")
	if err != nil {
		return fmt.Errorf("read the CPU port: %w", err)
	}
	port := uint16(config["pcie_cpu_port"].Number())
	if configured := s.options.CPUPort; configured != 0 && configured != port {
		return fmt.Errorf("%w: this chip has it at %d, not at %d; "+
			"leave out --cpu-port, and the agent reads it from the driver",
			device.ErrWrongCPUPort, port, configured)
	}
	s.cpuPort.Store(uint32(port))
	return nil
}

// CPUPort implements device.Preparer.
func (s *Switch) CPUPort() (port uint16, known bool) {
	port = uint16(s.cpuPort.Load())
	return port, port != 0
}

// readEntry returns the given fields of an entry that must exist.
func (s *Switch) readEntry(ctx context.Context, e bfrt.Entry, fields ...string) (bfrt.Fields, error) {
	results, err := s.driver.Read(ctx, bfrt.Query{Entry: e, Fields: fields})
	if err != nil {
		return nil, err
	}
	return results[0].Data, results[0].Err
}
