package schema

import (
	"errors"
	"net/netip"
	"strings"
	"unicode"
)

// canonicalizeMAC returns an address in upper case with hyphens. It also accepts colons, which
// the IEEE's pattern does not.
func canonicalizeMAC(text []byte) (string, error) {
	var mac [len("00-00-00-00-00-00")]byte
	ok := len(text) == len(mac)
	for i := 0; ok && i < len(mac); i++ {
		switch c := text[i]; {
		case i%3 == 2:
			mac[i], ok = '-', c == text[2] && (c == '-' || c == ':')
		case 'a' <= c && c <= 'f':
			mac[i] = c - 'a' + 'A'
		default:
			mac[i], ok = c, '0' <= c && c <= '9' || 'A' <= c && c <= 'F'
		}
	}
	if !ok {
		return "", errors.New("is not a MAC address such as 01-80-C2-00-00-0E")
	}
	return string(mac[:]), nil
}

// canonicalizeIPv6 returns an address in the form of RFC 5952.
func canonicalizeIPv6(text []byte) (string, error) {
	address, err := netip.ParseAddr(string(text))
	isInvalid := func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsNumber(r) }
	if err != nil || !address.Is6() || strings.ContainsFunc(address.Zone(), isInvalid) {
		return "", errors.New("is not an IPv6 address")
	}
	return address.String(), nil
}
