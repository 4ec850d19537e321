package netconf

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
)

var (
	errBadCredentials = errors.New("wrong user, key or password")
	// The SSH library reads the service request once, and has no hook for another.
	errSecondServiceRequest = errors.New("the first key or password was rejected, and the client sent a second " +
		"service request, as paramiko does and this server does not support; make it try the right one first: " +
		"in ncclient look_for_keys=False and allow_agent=False, in Ansible ANSIBLE_PARAMIKO_LOOK_FOR_KEYS=false")
)

// authenticator authenticates SSH clients.
type authenticator struct {
	accounts     map[string]account.Account
	config       *ssh.ServerConfig
	timeout      time.Duration
	log          *slog.Logger
	failedLogins atomic.Uint64

	// dummy is an account with a password. It is checked for a user who has none, so that the
	// duration of a rejection does not disclose which names exist.
	dummy account.Account
	// hashMu limits password hashing to one processor.
	hashMu sync.Mutex
}

func newAuthenticator(o Options) (*authenticator, error) {
	auth := &authenticator{accounts: map[string]account.Account{}, timeout: o.Limits.HandshakeTimeout, log: o.Logger}
	auth.config = &ssh.ServerConfig{
		ServerVersion: "SSH-2.0-psfpd", MaxAuthTries: o.Limits.LoginAttempts, PublicKeyCallback: auth.checkKey,
	}
	var errs []error
	for _, a := range o.Accounts {
		if _, duplicate := auth.accounts[a.Name]; duplicate {
			errs = append(errs, fmt.Errorf("user %s is given twice", a.Name))
		}
		errs = append(errs, a.Check())
		auth.accounts[a.Name] = a
		if a.PasswordHash != "" {
			auth.dummy, auth.config.PasswordCallback = a, auth.checkPassword
		}
	}
	if len(o.Accounts) == 0 || len(o.HostKeys) == 0 {
		errs = append(errs, errors.New("a NETCONF server needs a user and a host key"))
	}
	for _, key := range o.HostKeys {
		auth.config.AddHostKey(key)
	}
	return auth, errors.Join(errs...)
}

func (auth *authenticator) checkKey(conn ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
	ok, err := auth.accounts[conn.User()].HasKey(key)
	if err != nil {
		auth.log.Warn("cannot use all of a user's keys", "user", conn.User(), "error", err)
	}
	if !ok {
		return nil, errBadCredentials
	}
	return &ssh.Permissions{}, nil
}

func (auth *authenticator) checkPassword(conn ssh.ConnMetadata, password []byte) (*ssh.Permissions, error) {
	auth.hashMu.Lock()
	defer auth.hashMu.Unlock()
	if a := auth.accounts[conn.User()]; a.PasswordHash == "" {
		auth.dummy.HasPassword(password)
	} else if a.HasPassword(password) {
		return &ssh.Permissions{}, nil
	}
	return nil, errBadCredentials
}

// authenticateSSH runs the SSH handshake. The caller must drain the channels.
func (auth *authenticator) authenticateSSH(
	tcp net.Conn,
) (*ssh.ServerConn, <-chan ssh.NewChannel, <-chan *ssh.Request, error) {
	config, user, attempted := *auth.config, "", false
	config.AuthLogCallback = func(conn ssh.ConnMetadata, _ string, _ error) { user, attempted = conn.User(), true }
	timer := time.AfterFunc(auth.timeout, func() { _ = tcp.Close() })
	conn, channels, requests, err := ssh.NewServerConn(tcp, &config)
	if inTime := timer.Stop(); err != nil && !inTime {
		err = fmt.Errorf("no login within %s", auth.timeout)
	}
	// The library has no type for this error.
	if err != nil && attempted && strings.Contains(err.Error(), "unexpected message type 5 ") {
		err = errSecondServiceRequest
	}
	switch {
	case err != nil && attempted:
		auth.failedLogins.Add(1)
		auth.log.Warn("log-in failed", "user", fmt.Sprintf("%.64s", user),
			"from", tcp.RemoteAddr().String(), "error", err)
	case err != nil:
		auth.log.Debug("SSH handshake failed", "from", tcp.RemoteAddr().String(), "error", err)
	}
	return conn, channels, requests, err
}
