package certname

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/fileio"
	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
)

// ErrServerFiles is wrapped by the error for a handshake that failed because of the server's
// files.
var ErrServerFiles = errors.New("the server's certificate files cannot be used")

// Trust holds the server's certificate and the rules for accepting clients. The files are in
// PEM and are read at every login, so a renewal needs no restart.
type Trust struct {
	// Certificate holds the server's, and after it any intermediate CAs.
	Certificate, Key string
	// Authorities holds the CAs that issue client certificates, and self-signed client
	// certificates.
	Authorities string
	// Map is tried in order.
	Map []Entry
}

// RejectionError is the error for a client that fails authentication.
type RejectionError struct {
	// Certificate is nil if the client presented none.
	Certificate *x509.Certificate
	Cause       error
}

func (r *RejectionError) Error() string {
	if r.Certificate == nil {
		return r.Cause.Error()
	}
	return fmt.Sprintf("the certificate of %.128q, %s: %v",
		r.Certificate.Subject, NewFingerprint(r.Certificate), r.Cause)
}

func (r *RejectionError) Unwrap() error { return r.Cause }

// Check returns an error if the files or the map are unusable, and otherwise the server's certificate.
func (t Trust) Check() (*x509.Certificate, error) {
	serverCert, _, err := t.loadFiles()
	if len(t.Map) == 0 {
		err = errors.Join(err, errors.New("the map from certificates to names is empty"))
	}
	return serverCert.Leaf, err
}

// Handshake runs the server's side, and returns the client's user name.
func (t Trust) Handshake(ctx context.Context, tcp net.Conn) (conn *tls.Conn, name string, err error) {
	// The files are read only after a valid ClientHello.
	conn = tls.Server(tcp, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		return t.newTLSConfig(&name)
	}})
	if err := conn.HandshakeContext(ctx); err != nil {
		return nil, "", err
	}
	return conn, name, nil
}

// newTLSConfig returns the configuration for one handshake, which sets name. The name is
// authenticated only once the handshake is complete.
func (t Trust) newTLSConfig(name *string) (*tls.Config, error) {
	serverCert, authorities, err := t.loadFiles()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrServerFiles, err)
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS12,
		Certificates: []tls.Certificate{serverCert},
		// authenticateClient requires a certificate, and its error names the certificate and
		// the reason.
		ClientAuth: tls.RequestClientCert,
		ClientCAs:  newCertPool(authorities),
		// A resumed session would outlast a change of the files.
		SessionTicketsDisabled: true,
		VerifyConnection: func(state tls.ConnectionState) (err error) {
			*name, err = t.authenticateClient(state.PeerCertificates, authorities)
			return err
		},
	}, nil
}

func (t Trust) authenticateClient(presented, authorities []*x509.Certificate) (string, error) {
	if len(presented) == 0 {
		return "", &RejectionError{
			Cause: errors.New("the client presented no certificate, or has none from a trusted CA"),
		}
	}
	client := presented[0]
	chains, err := client.Verify(x509.VerifyOptions{
		Roots:         newCertPool(authorities),
		Intermediates: newCertPool(slices.Concat(presented[1:], authorities)),
		KeyUsages:     []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	if err != nil {
		return "", &RejectionError{client, err}
	}
	// Only a CA that the server holds a copy of can match an entry.
	issuers := slices.DeleteFunc(slices.Concat(chains...), func(c *x509.Certificate) bool {
		return !slices.ContainsFunc(authorities, c.Equal)
	})
	name, found := mapToUserName(t.Map, client, issuers)
	switch {
	case !found:
		return "", &RejectionError{client, errors.New("no entry of the map yields a user name for it")}
	case !account.IsValidName(name):
		return "", &RejectionError{client, fmt.Errorf("%.64q cannot be the name of a user", name)}
	}
	return name, nil
}

func newCertPool(certificates []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, c := range certificates {
		pool.AddCert(c)
	}
	return pool
}

func (t Trust) loadFiles() (serverCert tls.Certificate, authorities []*x509.Certificate, err error) {
	authorities, err = readCertificates(t.Authorities)
	if err != nil {
		return serverCert, nil, err
	}
	chain, err := readCertificates(t.Certificate)
	if err != nil {
		return serverCert, nil, err
	}
	key, err := fileio.ReadPEM(t.Key)
	if err != nil {
		return serverCert, nil, err
	}
	if strings.Contains(string(key), "ENCRYPTED") {
		return serverCert, nil, fmt.Errorf("%s: the key has a passphrase; remove that with openssl pkey", t.Key)
	}
	var text []byte
	for _, c := range chain {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw})...)
	}
	serverCert, err = tls.X509KeyPair(text, key)
	if err != nil {
		return serverCert, nil, fmt.Errorf("%s, as the key of %s: %w", t.Key, t.Certificate, err)
	}
	return serverCert, authorities, nil
}

// readCertificates fails if any certificate is corrupt, so that no CA is silently omitted.
func readCertificates(path string) (parsed []*x509.Certificate, err error) {
	text, err := fileio.ReadPEM(path)
	if err != nil {
		return nil, err
	}
	headerCount := strings.Count(string(text), "-----BEGIN CERTIFICATE")
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		c, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s: certificate %d: %w", path, len(parsed)+1, err)
		}
		parsed = append(parsed, c)
	}
	switch {
	case len(parsed) < headerCount:
		return nil, fmt.Errorf("%s: a certificate is corrupt or truncated", path)
	case len(parsed) == 0:
		return nil, fmt.Errorf("%s holds no certificate", path)
	}
	return parsed, nil
}
