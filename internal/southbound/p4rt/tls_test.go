package p4rt_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/pkitest"
)

func TestMutualTLS(t *testing.T) {
	server, client, untrusted := pkitest.NewSelfSigned(t, "switch"), pkitest.NewSelfSigned(t, "agent"), pkitest.NewSelfSigned(t, "untrusted")
	config, err := p4rt.TLSFiles{CA: client.CertFile, Cert: server.CertFile, Key: server.KeyFile}.LoadServer()
	testutil.Must(t, err)
	address, _ := startServer(t, softswitch.New(softswitch.Options{}), config)
	options := func(files p4rt.TLSFiles) p4rt.Options {
		config, err := files.Load()
		testutil.Must(t, err)
		return p4rt.Options{Address: address, TLS: config}
	}
	for name, files := range map[string]p4rt.TLSFiles{
		"plain text":       {},
		"no certificate":   {CA: server.CertFile, ServerName: "switch"},
		"untrusted client": {CA: server.CertFile, ServerName: "switch", Cert: untrusted.CertFile, Key: untrusted.KeyFile},
		"another CA":       {CA: untrusted.CertFile, ServerName: "switch", Cert: client.CertFile, Key: client.KeyFile},
		"another name":     {CA: server.CertFile, Cert: client.CertFile, Key: client.KeyFile},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := p4rt.Connect(t.Context(), newSamplePipeline(t), options(files))
			assertError(t, err, device.ErrUnreachable, "TLS settings")
		})
	}
	connectWithPipeline(t, options(p4rt.TLSFiles{CA: server.CertFile, ServerName: "switch", Cert: client.CertFile, Key: client.KeyFile}))
}

func TestTLSFilesAcceptBOMAndCRLF(t *testing.T) {
	files := pkitest.NewSelfSigned(t, "agent")
	for path, saved := range map[string]encoding.Encoding{files.CertFile: unicode.UTF8BOM, files.KeyFile: unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
		text, err := os.ReadFile(path)
		testutil.Must(t, err)
		text, err = saved.NewEncoder().Bytes(bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n")))
		testutil.Must(t, err)
		testutil.Must(t, os.WriteFile(path, text, 0o600))
	}
	_, err := p4rt.TLSFiles{CA: files.CertFile, Cert: files.CertFile, Key: files.KeyFile}.Load()
	testutil.Must(t, err)
}

func TestLoadServerRejectsInvalidFiles(t *testing.T) {
	one, other := pkitest.NewSelfSigned(t, "one"), pkitest.NewSelfSigned(t, "other")
	for substring, files := range map[string]p4rt.TLSFiles{
		"absent.pem":           {CA: filepath.Join(t.TempDir(), "absent.pem")},
		"holds no certificate": {CA: one.KeyFile},
		"both or neither":      {Cert: one.CertFile},
		"does not match":       {Cert: one.CertFile, Key: other.KeyFile},
		"--tls-cert":           {CA: one.CertFile},
	} {
		_, err := files.LoadServer()
		assertError(t, err, nil, substring)
	}
}
