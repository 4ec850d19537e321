// Package pkitest creates certificate chains for tests.
package pkitest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/testutil"
)

// A Credential is a certificate with its private key, in memory and in PEM files.
type Credential struct {
	*x509.Certificate
	CertFile, KeyFile string

	t   testing.TB
	key *ecdsa.PrivateKey
}

// NewCA returns a self-signed CA.
func NewCA(t testing.TB, name string) *Credential {
	return (&Credential{t: t}).Issue(name, SetCAConstraints)
}

// NewSelfSigned returns a certificate for the DNS name name. It is self-signed, and so is its own CA.
func NewSelfSigned(t testing.TB, name string) *Credential {
	return (&Credential{t: t}).Issue(name, SetCAConstraints, func(template *x509.Certificate) { template.DNSNames = []string{name} })
}

// SetCAConstraints is an option of Issue that makes the certificate a CA's.
func SetCAConstraints(template *x509.Certificate) {
	template.IsCA, template.BasicConstraintsValid = true, true
	template.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature
}

// Issue returns a certificate with the common name name, signed by c. options modify its template.
func (c *Credential) Issue(name string, options ...func(*x509.Certificate)) *Credential {
	c.t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	testutil.Must(c.t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: time.Now().Add(-time.Hour),
		NotAfter: time.Now().Add(time.Hour),
	}
	for _, option := range options {
		option(template)
	}
	issuer, signer := c.Certificate, c.key
	if issuer == nil {
		issuer, signer = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, key.Public(), signer)
	testutil.Must(c.t, err)
	issued := &Credential{t: c.t, key: key, CertFile: c.writePEM("CERTIFICATE", der)}
	issued.Certificate, err = x509.ParseCertificate(der)
	testutil.Must(c.t, err)
	der, err = x509.MarshalPKCS8PrivateKey(key)
	testutil.Must(c.t, err)
	issued.KeyFile = c.writePEM("PRIVATE KEY", der)
	return issued
}

// NewClientConfig returns a configuration that presents c and chain, and trusts a server certificate for
// "localhost" that root has signed.
func (c *Credential) NewClientConfig(root *Credential, chain ...*Credential) *tls.Config {
	presented := &tls.Certificate{Certificate: [][]byte{c.Raw}, PrivateKey: c.key}
	for _, ca := range chain {
		presented.Certificate = append(presented.Certificate, ca.Raw)
	}
	config := &tls.Config{ServerName: "localhost", RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(root.Certificate)
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return presented, nil }
	return config
}

// IssueForLocalhost returns a server certificate for "localhost", signed by c.
func (c *Credential) IssueForLocalhost() *Credential {
	return c.Issue("localhost", func(template *x509.Certificate) { template.DNSNames = []string{"localhost"} })
}

// WriteBundle writes the certificates of c and others to one file, and returns its path.
func (c *Credential) WriteBundle(others ...*Credential) string {
	all := [][]byte{c.Raw}
	for _, other := range others {
		all = append(all, other.Raw)
	}
	return c.writePEM("CERTIFICATE", all...)
}

func (c *Credential) writePEM(blockType string, blocks ...[]byte) string {
	c.t.Helper()
	var text []byte
	for _, der := range blocks {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: blockType, Bytes: der})...)
	}
	path := filepath.Join(c.t.TempDir(), "file.pem")
	testutil.Must(c.t, os.WriteFile(path, text, 0o600))
	return path
}
