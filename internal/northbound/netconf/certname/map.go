// Package certname authenticates TLS clients by their certificates, and maps each to a user
// name as the module ietf-x509-cert-to-name does (RFC 7589, sections 5 and 7).
package certname

import (
	"bytes"
	"crypto"
	_ "crypto/sha256" // These two provide the hashes of a fingerprint.
	_ "crypto/sha512"
	"crypto/x509"
	"encoding/asn1"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
)

// MapType selects the source of the user name.
type MapType string

// The identities of ietf-x509-cert-to-name.
const (
	Specified  MapType = "specified"
	SANRFC822  MapType = "san-rfc822-name"
	SANDNSName MapType = "san-dns-name"
	SANAddress MapType = "san-ip-address"
	SANAny     MapType = "san-any"
	CommonName MapType = "common-name"
)

// Entry is one entry of the list cert-to-name.
type Entry struct {
	Fingerprint Fingerprint
	Type        MapType
	// Name is for the type Specified.
	Name string
}

// ParseEntry reads FINGERPRINT=TYPE, or FINGERPRINT=specified:NAME.
func ParseEntry(text string) (Entry, error) {
	digits, mapping, _ := strings.Cut(text, "=")
	fingerprint, err := parseFingerprint(digits)
	if err != nil {
		return Entry{}, err
	}
	typeName, name, named := strings.Cut(strings.TrimSpace(mapping), ":")
	e := Entry{Fingerprint: fingerprint, Type: MapType(typeName), Name: name}
	unnamed := []string{string(SANRFC822), string(SANDNSName), string(SANAddress), string(SANAny), string(CommonName)}
	switch {
	case e.Type == Specified && !account.IsValidName(name):
		return Entry{}, errors.New("specified needs a user name, as in specified:ops")
	case e.Type != Specified && !slices.Contains(unnamed, typeName):
		return Entry{}, fmt.Errorf("the fingerprint needs = and then specified:NAME or one of %s",
			strings.Join(unnamed, ", "))
	case e.Type != Specified && named:
		return Entry{}, fmt.Errorf("%s takes the name from the certificate, so it cannot have one here", typeName)
	}
	return e, nil
}

// Fingerprint is the hash of a whole certificate.
type Fingerprint struct {
	hash crypto.Hash
	sum  []byte
}

// listHashes returns the hashes in the order of their numbers in the TLS HashAlgorithm
// registry, which start at 1.
func listHashes() []crypto.Hash {
	return []crypto.Hash{crypto.MD5, crypto.SHA1, crypto.SHA224, crypto.SHA256, crypto.SHA384, crypto.SHA512}
}

// parseFingerprint reads a tls-fingerprint, whose first octet names its hash, or
// the hash alone, as OpenSSL prints it. The length distinguishes the two.
func parseFingerprint(text string) (Fingerprint, error) {
	octets, err := hex.DecodeString(strings.ReplaceAll(strings.TrimSpace(text), ":", ""))
	for i, hash := range listHashes() {
		numbered := len(octets) == 1+hash.Size() && int(octets[0]) == i+1
		if err != nil || !numbered && len(octets) != hash.Size() {
			continue
		}
		if hash == crypto.MD5 || hash == crypto.SHA1 {
			return Fingerprint{}, fmt.Errorf("the fingerprint is of %s, which is broken; give openssl x509 -sha256",
				hash)
		}
		return Fingerprint{hash, octets[len(octets)-hash.Size():]}, nil
	}
	return Fingerprint{}, errors.New("expected a fingerprint in hexadecimal, " +
		"as `openssl x509 -noout -sha256 -fingerprint` prints it after the equals sign")
}

// NewFingerprint returns a certificate's fingerprint by SHA-256.
func NewFingerprint(c *x509.Certificate) Fingerprint { return computeFingerprint(crypto.SHA256, c) }

func computeFingerprint(hash crypto.Hash, c *x509.Certificate) Fingerprint {
	h := hash.New()
	h.Write(c.Raw)
	return Fingerprint{hash, h.Sum(nil)}
}

// String returns the tls-fingerprint.
func (f Fingerprint) String() string {
	number := byte(1 + slices.Index(listHashes(), f.hash))
	return strings.ReplaceAll(fmt.Sprintf("% X", append([]byte{number}, f.sum...)), " ", ":")
}

func (f Fingerprint) matches(c *x509.Certificate) bool {
	return bytes.Equal(computeFingerprint(f.hash, c).sum, f.sum)
}

// mapToUserName returns the name from the first of entries that matches client or one of its
// trusted authorities, and yields a name.
func mapToUserName(entries []Entry, client *x509.Certificate, authorities []*x509.Certificate) (string, bool) {
	for _, e := range entries {
		if !e.Fingerprint.matches(client) && !slices.ContainsFunc(authorities, e.Fingerprint.matches) {
			continue
		}
		if name := e.extractName(client); name != "" {
			return name, true
		}
	}
	return "", false
}

// The tags of a GeneralName (RFC 5280, section 4.2.1.6).
const (
	tagRFC822  = 1
	tagDNSName = 2
	tagAddress = 7
)

func (e Entry) extractName(c *x509.Certificate) string {
	switch e.Type {
	case Specified:
		return e.Name
	case CommonName:
		return c.Subject.CommonName
	}
	accepts := func(t MapType) bool { return e.Type == t || e.Type == SANAny }
	for _, alt := range parseAltNames(c) {
		text := string(alt.Bytes)
		switch {
		case alt.Class != asn1.ClassContextSpecific:
		case alt.Tag == tagRFC822 && accepts(SANRFC822) && strings.Contains(text, "@"):
			at := strings.LastIndexByte(text, '@')
			return text[:at] + strings.ToLower(text[at:])
		case alt.Tag == tagDNSName && accepts(SANDNSName):
			return strings.ToLower(text)
		case alt.Tag == tagAddress && accepts(SANAddress) && len(alt.Bytes) == net.IPv4len:
			return net.IP(alt.Bytes).String()
		case alt.Tag == tagAddress && accepts(SANAddress):
			return hex.EncodeToString(alt.Bytes)
		}
	}
	return ""
}

// parseAltNames returns the subjectAltNames in their order, which x509 does not keep.
func parseAltNames(c *x509.Certificate) (names []asn1.RawValue) {
	for _, extension := range c.Extensions {
		if extension.Id.Equal(asn1.ObjectIdentifier{2, 5, 29, 17}) {
			_, _ = asn1.Unmarshal(extension.Value, &names) // x509 has parsed it before.
		}
	}
	return names
}
