package certname

import (
	"crypto/sha512"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/testutil/pkitest"
)

func newEntry(t *testing.T, of *pkitest.Credential, mapping string) Entry {
	t.Helper()
	e, err := ParseEntry(NewFingerprint(of.Certificate).String() + "=" + mapping)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func listCertificates(holders ...*pkitest.Credential) (parsed []*x509.Certificate) {
	for _, h := range holders {
		parsed = append(parsed, h.Certificate)
	}
	return parsed
}

// withAltNames sets a certificate's subjectAltNames, in this order.
func withAltNames(names ...asn1.RawValue) func(*x509.Certificate) {
	return func(c *x509.Certificate) {
		value, _ := asn1.Marshal(names)
		c.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 17}, Value: value}}
	}
}

func TestMapTypes(t *testing.T) {
	alt := func(tag int, value []byte) asn1.RawValue {
		return asn1.RawValue{Class: asn1.ClassContextSpecific, Tag: tag, Bytes: value}
	}
	mail, dns, uri := alt(1, []byte("FooBar@Example.COM")), alt(2, []byte("CNC.Example")), alt(6, []byte("urn:a"))
	v4, v6 := alt(7, []byte{192, 0, 2, 1}), alt(7, net.ParseIP("2001:DB8::A"))
	ca := pkitest.NewCA(t, "ca")
	for _, c := range []struct {
		mapping string
		names   []asn1.RawValue
		want    string
	}{
		{"specified:ops:1", []asn1.RawValue{dns}, "ops:1"},
		{"common-name", []asn1.RawValue{dns}, "Zoë"},
		{"san-rfc822-name", []asn1.RawValue{dns, mail}, "FooBar@example.com"},
		{"san-dns-name", []asn1.RawValue{mail, dns}, "cnc.example"},
		{"san-ip-address", []asn1.RawValue{dns, v4, v6}, "192.0.2.1"},
		{"san-ip-address", []asn1.RawValue{v6}, "20010db800000000000000000000000a"},
		{"san-any", []asn1.RawValue{uri, v4, dns, mail}, "192.0.2.1"},
		{"san-any", []asn1.RawValue{mail, dns}, "FooBar@example.com"},
		{"san-any", []asn1.RawValue{uri}, "next"},
		{"san-dns-name", []asn1.RawValue{mail}, "next"},
	} {
		trust := Trust{Map: []Entry{newEntry(t, ca, c.mapping), newEntry(t, ca, "specified:next")}}
		got, err := trust.authenticateClient(listCertificates(ca.Issue("Zoë", withAltNames(c.names...))),
			listCertificates(ca))
		if got != c.want || err != nil {
			t.Errorf("%s: got %q, %v; want %q", c.mapping, got, err, c.want)
		}
	}
}

func TestClientCertificateAuthentication(t *testing.T) {
	root, impostor, selfSigned := pkitest.NewCA(t, "root"), pkitest.NewCA(t, "root"), pkitest.NewCA(t, "loner")
	intermediate := root.Issue("plant", pkitest.SetCAConstraints)
	client := intermediate.Issue("cnc")
	expired := root.Issue("cnc", func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) })
	server := root.Issue("cnc", func(c *x509.Certificate) {
		c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	})
	plain := root.Issue("plain")
	type holders = []*pkitest.Credential
	for name, c := range map[string]struct {
		presented, trusted holders
		mapped             *pkitest.Credential
		wantError          string
	}{
		"by its own fingerprint":         {holders{client, intermediate}, holders{root}, client, ""},
		"by the root":                    {holders{client, intermediate}, holders{root}, root, ""},
		"by the root of a CA held":       {holders{client}, holders{intermediate, root}, root, ""},
		"signed by itself":               {holders{selfSigned}, holders{root, selfSigned}, selfSigned, ""},
		"by a CA that is not held":       {holders{client, intermediate}, holders{root}, intermediate, "no entry"},
		"by a CA that is only presented": {holders{plain, selfSigned}, holders{root, selfSigned}, selfSigned, "no entry"},
		"mapped and not trusted":         {holders{selfSigned}, holders{root}, selfSigned, "unknown authority"},
		"from a CA of the same name":     {holders{impostor.Issue("cnc"), root}, holders{root}, root, "unknown authority"},
		"signed by a client":             {holders{plain.Issue("cnc"), plain}, holders{root}, root, "unknown authority"},
		"expired":                        {holders{expired}, holders{root}, root, "expired"},
		"for servers alone":              {holders{server}, holders{root}, root, "key usage"},
		"an unprintable name":            {holders{root.Issue("a\nb")}, holders{root}, root, "cannot be the name"},
		"none":                           {nil, holders{root}, root, "no certificate"},
	} {
		trust := Trust{Map: []Entry{newEntry(t, c.mapped, "common-name")}}
		user, err := trust.authenticateClient(listCertificates(c.presented...), listCertificates(c.trusted...))
		if (user != "") != (c.wantError == "") || !strings.Contains(fmt.Sprint(err), c.wantError) {
			t.Errorf("%s: got %q, %v", name, user, err)
		}
	}
}

func TestParseEntry(t *testing.T) {
	ca := pkitest.NewCA(t, "ca")
	numbered, long := NewFingerprint(ca.Certificate).String(), sha512.Sum512(ca.Raw)
	for _, text := range []string{
		numbered, numbered[3:], " " + strings.ToLower(numbered) + " ",
		fmt.Sprintf("%x", long), fmt.Sprintf("06%x", long),
	} {
		e, err := ParseEntry(text + "=san-any")
		if err != nil || !e.Fingerprint.matches(ca.Certificate) {
			t.Errorf("%s: %v", text, err)
		}
	}
	for text, want := range map[string]string{
		numbered:                              "needs = and",
		numbered + "=san-dns":                 "san-dns-name, san-ip-address",
		numbered + "=specified":               "needs a user name",
		numbered + "=common-name:ops":         "cannot have one",
		"05" + numbered[2:] + "=san-any":      "expected a fingerprint",
		numbered + "zz=san-any":               "expected a fingerprint",
		"ca.pem=san-any":                      "expected a fingerprint",
		"=san-any":                            "expected a fingerprint",
		strings.Repeat("ab", 20) + "=san-any": "SHA-1",
	} {
		if _, err := ParseEntry(text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestCheckReportsInvalidFiles(t *testing.T) {
	ca := pkitest.NewCA(t, "ca")
	serverCert := ca.IssueForLocalhost()
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "bad.pem")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	whole, err := os.ReadFile(ca.CertFile)
	if err != nil {
		t.Fatal(err)
	}
	windows := file("\uFEFFsubject=ca\r\n  " + strings.ReplaceAll(string(whole), "\n", " \r\n  "))
	for want, change := range map[string]func(*Trust){
		"<nil>":                 func(t *Trust) { t.Authorities = windows },
		"no such file":          func(t *Trust) { t.Key += "x" },
		"does not match":        func(t *Trust) { t.Key = ca.KeyFile },
		"holds no certificate":  func(t *Trust) { t.Certificate = serverCert.KeyFile },
		"bad.pem is not in PEM": func(t *Trust) { t.Authorities = file(string(ca.Raw)) },
		"truncated":             func(t *Trust) { t.Authorities = file(string(whole) + string(whole[:100])) },
		"passphrase":            func(t *Trust) { t.Key = file("-----BEGIN ENCRYPTED PRIVATE KEY-----\n") },
		"is empty":              func(t *Trust) { t.Map = nil },
	} {
		trust := Trust{serverCert.CertFile, serverCert.KeyFile, ca.CertFile, []Entry{newEntry(t, ca, "san-any")}}
		change(&trust)
		if _, err := trust.Check(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
