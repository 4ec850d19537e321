package netconf_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/northbound/netconf"
	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/backendtest"
)

func withPassword(t *testing.T) option {
	t.Helper()
	hash, err := account.HashPassword([]byte("sésame"))
	testutil.Must(t, err)
	return func(o *serverOptions) {
		o.Accounts = append(o.Accounts, account.Account{Name: "password-user", PasswordHash: hash})
	}
}

func (f *fixture) tryLogin(user string, methods ...ssh.AuthMethod) error {
	config := f.newClientConfig(user)
	config.Auth = methods
	_, err := f.dialSSH(config)
	return err
}

func TestAuthenticationByKeyOrPassword(t *testing.T) {
	t.Parallel()
	f := startServer(t, withPassword(t))
	testutil.Must(t, f.tryLogin("password-user", ssh.Password("sésame")))
	testutil.Must(t, f.tryLogin("admin", ssh.PublicKeys(newKey(t), f.key)))
	rejected := map[string]error{
		"a wrong password":   f.tryLogin("password-user", ssh.Password("sesame")),
		"an empty password":  f.tryLogin("admin", ssh.Password("")),
		"another's password": f.tryLogin("admin", ssh.Password("sésame")),
		"a wrong key":        f.tryLogin("admin", ssh.PublicKeys(newKey(t))),
		"another's key":      f.tryLogin("password-user", ssh.PublicKeys(f.key)),
		"an unknown user":    f.tryLogin("nobody", ssh.PublicKeys(f.key), ssh.Password("sésame")),
		"nothing":            f.tryLogin("admin"),
	}
	for name, err := range rejected {
		if err == nil {
			t.Errorf("%s was authenticated", name)
		}
	}
	testutil.WaitUntil(t, "the count of failures", func() bool {
		return f.server.Stats().FailedLogins == uint64(len(rejected))
	})
}

func TestRevokedKeyNeedsNoRestart(t *testing.T) {
	file, key := filepath.Join(t.TempDir(), "keys"), newKey(t)
	testutil.Must(t, os.WriteFile(file, ssh.MarshalAuthorizedKey(key.PublicKey()), 0o600))
	f := startServer(t, func(o *serverOptions) { o.Accounts = []account.Account{{Name: "ops", AuthorizedKeys: file}} })
	testutil.Must(t, f.tryLogin("ops", ssh.PublicKeys(key)))
	testutil.Must(t, os.WriteFile(file, nil, 0o600))
	if f.tryLogin("ops", ssh.PublicKeys(key)) == nil {
		t.Error("the key still works")
	}
}

func TestHostKeyAlgorithms(t *testing.T) {
	t.Parallel()
	keys, err := account.LoadOrCreateHostKeys(t.TempDir())
	testutil.Must(t, err)
	f := startServer(t, func(o *serverOptions) { o.HostKeys = keys })
	for i, algorithm := range []string{ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoRSASHA512} {
		config := f.newClientConfig("admin")
		config.HostKeyAlgorithms, config.HostKeyCallback = []string{algorithm}, ssh.FixedHostKey(keys[i].PublicKey())
		conn, err := f.dialSSH(config)
		testutil.Must(t, err)
		openSession(t, conn).sendHello(base11).assertOK("<close-session/>")
	}
}

func TestSSHAcceptsOnlyNETCONFSubsystem(t *testing.T) {
	f := startServer(t)
	conn := f.connectAs("admin")
	session, err := conn.NewSession()
	testutil.Must(t, err)
	// A terminal is granted for `ssh -tt`, and starts no shell.
	testutil.Must(t, session.RequestPty("xterm", 24, 80, nil))
	_, forwarded := conn.Dial("tcp", f.addr)
	_, listened := conn.Listen("tcp", "127.0.0.1:0")
	for name, err := range map[string]error{
		"a shell": session.Shell(), "a command": session.Start("true"), "sftp": session.RequestSubsystem("sftp"),
		"a variable": session.Setenv("A", "b"),
		"forwarding": forwarded, "listening": listened,
	} {
		if err == nil || errors.Is(err, io.EOF) {
			t.Errorf("%s: %v", name, err)
		}
	}
	testutil.Must(t, session.RequestSubsystem("netconf"))
	if session.RequestSubsystem("netconf") == nil {
		t.Error("the subsystem started twice")
	}
}

func TestConnectionMultiplexesSessions(t *testing.T) {
	conn := startServer(t).connectAs("admin")
	first, second := openSession(t, conn).sendHello(base10), openSession(t, conn).sendHello(base11)
	first.assertOK(formatLock("running"))
	second.assertRPCError("lock-denied", formatLock("running"))
	second.assertOK(formatKillSession(first), formatLock("running"), "<close-session/>")
	second.waitForClose()
	openSession(t, conn).sendHello(base11).assertOK(formatLock("running"))
}

func TestNewServerReportsAllInvalidOptions(t *testing.T) {
	o := netconf.Options{
		Transactions: transaction.NewManager(backendtest.New(t), nil), Limits: netconf.DefaultLimits(),
		Accounts: []account.Account{{Name: "a"}, {Name: "a"}},
	}
	o.Limits.Sessions, o.Limits.MessageMemory = 0, 1
	_, err := netconf.NewServer(o)
	if err == nil {
		t.Fatal("accepted")
	}
	assertContains(t, err.Error(), "given twice", "neither a key nor a password", "host key",
		"sessions must be above 0", "message memory")
}
