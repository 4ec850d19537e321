package agent

import (
	"context"
	"errors"
	"net"
	"slices"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/data/statedir"
	"github.com/psfpd/psfpd/internal/northbound/netconf"
	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
)

// ServeNETCONF serves NETCONF over SSH on l, until ctx ends or the agent is closed.
// It then ends the sessions, rolls back a commit that awaits confirmation, and
// returns nil. It always closes l. One call may run at a time.
//
// The host keys are in the state directory, with a known_hosts file for them and the
// address, so psfpd's commands find the agent by --state-dir.
func (a *Agent) ServeNETCONF(ctx context.Context, l net.Listener) error {
	defer func() { _ = l.Close() }() // Serve has closed it, if it ran.
	if !a.serving.CompareAndSwap(false, true) {
		return errors.New("the agent serves NETCONF on another listener already")
	}
	defer a.serving.Store(false)
	return a.runWhileOpen(context.WithoutCancel(ctx), func(serveCtx context.Context) error {
		server, err := a.NewNETCONFServer(nil)
		if err != nil {
			return err
		}
		a.PublishAddress(l.Addr())
		serveCtx, cancel := context.WithCancel(serveCtx)
		defer cancel()
		defer context.AfterFunc(ctx, cancel)()
		err = server.Serve(serveCtx, l)
		if cause := context.Cause(a.ctx); !errors.Is(cause, ErrClosed) {
			return errors.Join(err, cause)
		}
		return err
	})
}

// NewNETCONFServer returns the server that ServeNETCONF would run, for a caller that
// needs its counters or TLS. overTLS may be nil. The caller runs one server at a time,
// calls PublishAddress before Serve, and stops the server before Close. Unstable.
func (a *Agent) NewNETCONFServer(overTLS *netconf.TLS) (*netconf.Server, error) {
	hostKeys, err := a.loadHostKeys()
	if err != nil {
		return nil, err
	}
	options := netconf.Options{
		Transactions: a.transactions, Accounts: a.config.Accounts, HostKeys: hostKeys, TLS: overTLS,
		SchemaDir: a.config.SchemaDir, Limits: a.config.Limits, Logger: a.log, GetUnsupported: a.getUnsupportedSchema,
	}
	if a.config.UseAdminKey {
		options.Accounts, err = a.addAdminKey(options.Accounts)
		if err != nil {
			return nil, err
		}
	}
	return netconf.NewServer(options)
}

// getUnsupportedSchema returns the features' modules that the switch can't enforce.
func (a *Agent) getUnsupportedSchema() (unsupported netconf.UnsupportedSchema) {
	for _, set := range a.engine.ListOptionalModules() {
		if !set.IsSupported {
			unsupported.Modules = append(unsupported.Modules, set.Names...)
			unsupported.Roots = append(unsupported.Roots, set.Root)
		}
	}
	return unsupported
}

// addAdminKey returns a copy of accounts in which the default user has the state
// directory's key. It creates the account and the key if they are missing.
func (a *Agent) addAdminKey(accounts []account.Account) ([]account.Account, error) {
	key, err := account.LoadOrCreateKey(a.stateDir.AdminKey())
	if err != nil {
		return nil, err
	}
	accounts = slices.Clone(accounts)
	i := slices.IndexFunc(accounts, func(user account.Account) bool { return user.Name == statedir.DefaultUser })
	if i < 0 {
		i, accounts = len(accounts), append(accounts, account.Account{Name: statedir.DefaultUser, Admin: true})
	}
	accounts[i].Keys = []ssh.PublicKey{key.PublicKey()}
	return accounts, nil
}

// PublishAddress writes the server's address to the state directory for local clients,
// makes it the management address for neighbors, and logs the host keys. Unstable.
func (a *Agent) PublishAddress(address net.Addr) {
	a.engine.SetManagementAddress(address)
	keys, _ := a.loadHostKeys() // NewNETCONFServer has returned the error.
	if tcp, ok := address.(*net.TCPAddr); ok {
		if err := a.stateDir.WriteConnectionFiles(tcp, keys); err != nil {
			a.log.Warn("clients on this host will need --agent and --known-hosts", "error", err)
		}
	}
	for _, key := range keys {
		a.log.Info("host key", "type", key.PublicKey().Type(), "fingerprint", ssh.FingerprintSHA256(key.PublicKey()))
	}
}
