// Package account defines the users of the NETCONF server and verifies their credentials. It
// also stores the host keys and the default user's key.
package account

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/crypto/ssh"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/psfpd/psfpd/internal/fileio"
)

// Account is a user with its credentials.
type Account struct {
	Name string

	// AuthorizedKeys is the path of a file in OpenSSH's authorized_keys format. It
	// is read at every login, so adding or revoking a key needs no restart.
	AuthorizedKeys string

	// Keys are accepted besides those in the file.
	Keys []ssh.PublicKey

	// PasswordHash is a bcrypt or SHA-crypt hash, or empty for no password.
	PasswordHash string

	// AllowCertificate is set if a client certificate may map to this name, so that the
	// account needs neither a key nor a password.
	AllowCertificate bool

	// Admin makes the account's sessions recovery sessions (RFC 8341), to which no NACM rule
	// applies.
	Admin bool
}

// IsValidName reports whether a user can have this name.
func IsValidName(name string) bool {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	return name != "" && utf8.ValidString(name) && !strings.ContainsFunc(name, unprintable)
}

// Check returns an error if the account has no credential, or if one of its keys or its hash
// is invalid.
func (a Account) Check() error {
	if !IsValidName(a.Name) {
		return fmt.Errorf("user %q: a name is one or more printable characters", a.Name)
	}
	keys, err := a.loadKeys()
	if err == nil && a.PasswordHash != "" {
		_, err = newPasswordMatcher(a.PasswordHash)
	}
	if err == nil && len(keys) == 0 && a.PasswordHash == "" && !a.AllowCertificate {
		err = errors.New("has neither a key nor a password")
		if a.AuthorizedKeys != "" {
			err = fmt.Errorf("%s holds no key; add a line from a .pub file", a.AuthorizedKeys)
		}
	}
	if err != nil {
		return fmt.Errorf("user %s: %w", a.Name, err)
	}
	return nil
}

// HasKey reports whether key is authorized. An invalid line in the file is returned as an
// error, but does not disable the keys on other lines.
func (a Account) HasKey(key ssh.PublicKey) (bool, error) {
	keys, err := a.loadKeys()
	wire := key.Marshal()
	return slices.ContainsFunc(keys, func(k ssh.PublicKey) bool { return bytes.Equal(k.Marshal(), wire) }), err
}

func (a Account) loadKeys() ([]ssh.PublicKey, error) {
	keys := slices.Clone(a.Keys)
	if a.AuthorizedKeys == "" {
		return keys, nil
	}
	raw, err := fileio.ReadFile(a.AuthorizedKeys, fileio.Small)
	if err != nil {
		return keys, fmt.Errorf("read authorized keys: %w", err)
	}
	// PowerShell saves redirected output as UTF-16, and Notepad adds a BOM to UTF-8.
	text, _, err := transform.String(textunicode.BOMOverride(transform.Nop), string(raw))
	if err != nil {
		return keys, fmt.Errorf("%s: %w", a.AuthorizedKeys, err)
	}
	var errs []error
	for i, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), "\n") {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		key, err := parseKey(line)
		if err == nil {
			keys = append(keys, key)
			continue
		}
		errs = append(errs, fmt.Errorf("%s:%d: %w", a.AuthorizedKeys, i+1, err))
		if errors.Is(err, errPrivateKey) || errors.Is(err, errRFC4716) {
			break
		}
	}
	return keys, errors.Join(errs...)
}

var (
	errPrivateKey = errors.New("this is a private key; give the .pub file beside it")
	errRFC4716    = errors.New("this key is in the format of RFC 4716; convert it with ssh-keygen -i")
)

func parseKey(line string) (ssh.PublicKey, error) {
	key, _, options, _, err := ssh.ParseAuthorizedKey([]byte(line))
	switch {
	case err != nil && strings.Contains(line, "PRIVATE KEY"):
		return nil, errPrivateKey
	case err != nil && strings.Contains(line, "BEGIN SSH2 PUBLIC KEY"):
		return nil, errRFC4716
	case err != nil:
		return nil, errors.New(`not a public key; expected one line such as "ssh-ed25519 AAAA... comment"`)
	}
	if _, ok := key.(*ssh.Certificate); ok {
		return nil, errors.New("certificates are not supported; give the plain public key")
	}
	for _, option := range options {
		switch name, _, _ := strings.Cut(strings.ToLower(option), "="); name {
		case "restrict", "no-agent-forwarding", "no-port-forwarding", "no-pty", "no-user-rc", "no-x11-forwarding":
			// These forbid what the server never offers.
		default:
			return nil, fmt.Errorf("the key option %q is not supported; remove it", name)
		}
	}
	return key, nil
}
