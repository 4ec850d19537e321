package cli

import (
	"context"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/psfpd/psfpd/internal/cli/settings"
	"github.com/psfpd/psfpd/internal/northbound/netconf"
	"github.com/psfpd/psfpd/internal/northbound/netconf/certname"
)

// netconfTLSFlags configure NETCONF over TLS.
type netconfTLSFlags struct {
	address string
	trust   certname.Trust
}

func newNetconfTLSFlags(flags *pflag.FlagSet) *netconfTLSFlags {
	f := new(netconfTLSFlags)
	flags.Var(settings.Address(&f.address), "listen-tls",
		"serve NETCONF over TLS there too, usually on port 6513 (default off)")
	flags.StringVar(&f.trust.Certificate, "server-cert", "", "the agent's certificate for that, in a PEM `FILE`")
	flags.StringVar(&f.trust.Key, "server-key", "", "the `FILE` with its private key")
	flags.StringVar(&f.trust.Authorities, "client-ca", "", "the `FILE` with the CAs that issue client certificates")
	flags.Var((*certToNameFlag)(&f.trust.Map), "cert-to-name",
		"how a client's or its CA's certificate gives a user: specified:NAME, san-rfc822-name, san-dns-name, "+
			"san-ip-address, san-any or common-name; repeat for each, in order")
	markSingle(flags, "server-cert", "server-key", "client-ca")
	settings.MarkPaths(flags, "server-cert", "server-key", "client-ca")
	return f
}

// certToNameFlag is a flag that repeats, and keeps its order.
type certToNameFlag []certname.Entry

func (*certToNameFlag) Type() string   { return "FINGERPRINT=TYPE" }
func (*certToNameFlag) String() string { return "" }

func (m *certToNameFlag) Set(text string) error {
	entry, err := certname.ParseEntry(text)
	if err == nil {
		*m = append(*m, entry)
	}
	return err
}

func (f *netconfTLSFlags) isEnabled() bool { return f.address != "" }

// resolve checks that the flags are consistent, and that the files can be used.
func (f *netconfTLSFlags) resolve(flags *pflag.FlagSet) error {
	var missing []string
	for _, name := range []string{"server-cert", "server-key", "client-ca", "cert-to-name"} {
		switch given := flags.Changed(name); {
		case given && !f.isEnabled():
			return usagef("--%s needs --listen-tls", name)
		case !given:
			missing = append(missing, "--"+name)
		}
	}
	if !f.isEnabled() {
		return nil
	}
	if len(missing) > 0 {
		return usagef("--listen-tls needs %s", strings.Join(missing, ", "))
	}
	_, err := f.trust.Check()
	return err
}

// openListener returns nil if TLS is off.
func (f *netconfTLSFlags) openListener(ctx context.Context, log *slog.Logger) (*netconf.TLS, error) {
	if !f.isEnabled() {
		return nil, nil
	}
	serverCert, err := f.trust.Check()
	if err != nil {
		return nil, err
	}
	log.Info("server certificate", "fingerprint", certname.NewFingerprint(serverCert).String(),
		"expires", serverCert.NotAfter)
	if now := time.Now(); now.After(serverCert.NotAfter) || now.Before(serverCert.NotBefore) {
		log.Warn("clients will reject the server certificate, which is not valid at this time",
			"file", f.trust.Certificate)
	}
	l, err := listenTCP(ctx, f.address, "--listen-tls")
	if err != nil {
		return nil, err
	}
	return &netconf.TLS{Listener: l, Trust: f.trust}, nil
}
