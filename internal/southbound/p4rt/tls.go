package p4rt

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/psfpd/psfpd/internal/fileio"
)

// TLSFiles names the PEM files for TLS to a switch.
type TLSFiles struct {
	// CA holds the certificates that may sign the switch's. With none, the
	// system's are used.
	CA string
	// Cert and Key identify the client to a switch that requests a certificate.
	Cert, Key string
	// ServerName is the name in the switch's certificate, where that is not
	// the host of its address.
	ServerName string
}

// Load reads the files. With nothing set it returns nil, for plain text.
func (f TLSFiles) Load() (*tls.Config, error) {
	if f == (TLSFiles{}) {
		return nil, nil
	}
	config := &tls.Config{ServerName: f.ServerName, MinVersion: tls.VersionTLS12}
	if f.CA != "" {
		pem, err := fileio.ReadPEM(f.CA)
		if err != nil {
			return nil, fmt.Errorf("read the TLS CA: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("read the TLS CA: %s holds no certificate in PEM form", f.CA)
		}
	}
	if (f.Cert == "") != (f.Key == "") {
		return nil, errors.New("a TLS certificate and its key go together; give both or neither")
	}
	if f.Cert != "" {
		pair, err := f.readPair()
		if err != nil {
			return nil, fmt.Errorf("read the TLS certificate %s and key %s: %w", f.Cert, f.Key, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

func (f TLSFiles) readPair() (tls.Certificate, error) {
	cert, err := fileio.ReadPEM(f.Cert)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := fileio.ReadPEM(f.Key)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(cert, key)
}

// LoadServer reads the files for a server: Cert and Key are the server's,
// and with a CA it accepts only clients with a certificate that the CA has signed.
func (f TLSFiles) LoadServer() (*tls.Config, error) {
	config, err := f.Load()
	switch {
	case config == nil:
		return nil, err
	case f.Cert == "":
		return nil, errors.New("to serve TLS takes a certificate and its key; give --tls-cert and --tls-key")
	case f.CA != "":
		config.ClientCAs, config.ClientAuth = config.RootCAs, tls.RequireAndVerifyClientCert
	}
	return config, nil
}
