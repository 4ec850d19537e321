package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/internal/cli/settings"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

func newSwitchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "switch",
		Short: "Run the embedded switch as a process of its own",
		Long: `Run the embedded switch behind a P4Runtime server, for "psfpd serve --target".
It drops every frame until an agent has pushed the pipeline, and continues
policing while the agent is disconnected. Attaching an interface needs CAP_NET_RAW.
With CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN too, frames are switched in the kernel.
There forwarding continues after SIGHUP or a crash, and the next process takes over.`,
		Example: "  psfpd switch --listen 127.0.0.1:9559 --attach 0=veth0 --attach 1=veth1",
		Args:    requireArgs(0, 0),
	}
	address, attached := "127.0.0.1:9559", &settings.Pairs{Form: "NUMBER=INTERFACE"}
	var options softswitch.Options
	var files p4rt.TLSFiles
	flags := cmd.Flags()
	flags.Var(settings.Address(&address), "listen", "where to serve P4Runtime")
	flags.Var(attached, "attach", "attach a port to a Linux interface; repeat for each")
	path, shaper := addDataPathFlag(flags), newShaperFlags(flags)
	flags.Uint64Var(&options.DeviceID, "device-id", 0, "the P4Runtime device `ID`")
	flags.StringVar(&files.Cert, "tls-cert", "", "serve TLS with the certificate in this PEM `FILE`")
	flags.StringVar(&files.Key, "tls-key", "", "the PEM `FILE` with that certificate's key")
	flags.StringVar(&files.CA, "tls-ca", "",
		"accept only controllers whose certificate is signed by one in this PEM `FILE`")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		links, err := parseAttachLinks(attached, nil)
		if err != nil {
			return err
		}
		if err := checkDataPath(*path, links); err != nil {
			return err
		}
		shaping, err := shaper.resolve(links)
		if err != nil {
			return err
		}
		tlsConfig, err := files.LoadServer()
		if err != nil {
			return err
		}
		log, sw := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)), softswitch.New(options)
		ctx, keepAttached, stopWatching := watchRestartSignal(cmd.Context())
		defer stopWatching()
		bridge, err := attach.Open(sw, links,
			attach.Options{Path: *path, Shaping: shaping, KeepAttached: keepAttached, Log: log})
		if err != nil {
			return err
		}
		defer bridge.Close()
		listener, err := net.Listen("tcp", address)
		if err != nil {
			return fmt.Errorf("%w; choose another address with --listen", err)
		}
		if files.CA == "" && !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
			log.Warn("anyone who reaches this address can program the switch; --tls-ca admits only known controllers")
		}
		fmt.Fprintf(cmd.OutOrStdout(), "P4Runtime is listening on %s\n", listener.Addr())

		ctx, stop := context.WithCancel(ctx)
		bridgeErr := make(chan error)
		go func() {
			err := bridge.Run(ctx)
			stop()
			bridgeErr <- err
		}()
		err = wire.Serve(ctx, listener, sw, tlsConfig)
		stop()
		return errors.Join(err, <-bridgeErr)
	}
	return cmd
}

// parseAttachLinks parses the pairs of --attach. A key is the name or number of one of ports, or
// any port number if ports is nil.
func parseAttachLinks(pairs *settings.Pairs, ports []model.Port) ([]attach.Link, error) {
	var links []attach.Link
	for _, pair := range pairs.List {
		var port model.Port
		var err error
		if ports == nil {
			port.Number, err = model.ParsePortNumber(pair.Key)
		} else {
			port, err = model.FindPort(ports, pair.Key)
		}
		if err != nil {
			return nil, usagef("--attach: %w", err)
		}
		links = append(links, attach.Link{Port: port.Number, Interface: pair.Value})
	}
	if err := attach.ValidateLinks(links); err != nil {
		return nil, usagef("--attach: %w", err)
	}
	return links, nil
}
