package client

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/fileio"
)

// Login holds the credentials of a user, and the trusted host keys.
type Login struct {
	User string
	// KeyFile and PasswordFile may be empty.
	KeyFile, PasswordFile string
	// KnownHosts are files in OpenSSH's format. A missing file counts as empty. If the first lists
	// the server, the others need not be readable.
	KnownHosts []string
	// Prompt reads a secret from the user. It is nil if there is no terminal.
	Prompt func(prompt string) ([]byte, error)
}

// BuildSSHConfig returns the SSH configuration for a server.
func (l Login) BuildSSHConfig(address string) (*ssh.ClientConfig, error) {
	config := &ssh.ClientConfig{User: l.User}
	if err := l.configureHostKeyCheck(config, address); err != nil {
		return nil, err
	}
	if l.KeyFile != "" {
		key, err := l.loadKey()
		if err != nil {
			return nil, fmt.Errorf("read the private key %s: %w", l.KeyFile, err)
		}
		config.Auth = append(config.Auth, ssh.PublicKeys(key))
	}
	switch {
	case l.PasswordFile != "":
		password, err := l.readPassword()
		if err != nil {
			return nil, fmt.Errorf("read the password in %s: %w", l.PasswordFile, err)
		}
		config.Auth = append(config.Auth, ssh.Password(password))
	case l.Prompt != nil:
		config.Auth = append(config.Auth, ssh.PasswordCallback(func() (string, error) {
			password, err := l.Prompt(fmt.Sprintf("Password of %s at %s: ", l.User, address))
			return string(password), err
		}))
	}
	return config, nil
}

// readSecret returns a file's text as UTF-8. Its error includes none of the text.
func readSecret(path string) ([]byte, error) {
	data, err := fileio.ReadFile(path, fileio.Small)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	text, err := configfile.DecodeText(data)
	if err != nil {
		return nil, errors.New("the file is not text in one encoding; save it as UTF-8")
	}
	return text, nil
}

func (l Login) readPassword() (string, error) {
	text, err := readSecret(l.PasswordFile)
	line, _, _ := strings.Cut(string(text), "\n")
	line = strings.TrimSuffix(line, "\r")
	if line == "" && err == nil {
		err = errors.New("its first line is empty")
	}
	return line, err
}

func (l Login) loadKey() (ssh.Signer, error) {
	pem, err := readSecret(l.KeyFile)
	if err != nil {
		return nil, err
	}
	if _, _, _, _, err := ssh.ParseAuthorizedKey(pem); err == nil && !bytes.Contains(pem, []byte("PRIVATE KEY")) {
		return nil, errors.New("this is a public key; the private one has the same name without .pub")
	}
	key, err := ssh.ParsePrivateKey(pem)
	if _, encrypted := errors.AsType[*ssh.PassphraseMissingError](err); !encrypted || l.Prompt == nil {
		return key, err
	}
	passphrase, err := l.Prompt(fmt.Sprintf("Passphrase of %s: ", l.KeyFile))
	if err != nil {
		return nil, err
	}
	return ssh.ParsePrivateKeyWithPassphrase(pem, passphrase)
}

type hostKeyError string

func (e hostKeyError) Error() string { return string(e) }

func (l Login) configureHostKeyCheck(config *ssh.ClientConfig, address string) error {
	existing := slices.DeleteFunc(slices.Clone(l.KnownHosts), func(path string) bool {
		_, err := os.Stat(path)
		return errors.Is(err, fs.ErrNotExist)
	})
	check, err := knownhosts.New(existing...)
	if err != nil && len(existing) > 1 {
		// OpenSSH skips lines that the library rejects, so users' files may contain them.
		if first, firstErr := knownhosts.New(existing[0]); firstErr == nil && listKnownAlgorithms(first, address) != nil {
			check, err = first, nil
		}
	}
	if err != nil {
		return fmt.Errorf("read the known hosts: %w", err)
	}
	config.HostKeyAlgorithms = listKnownAlgorithms(check, address)
	config.HostKeyCallback = func(host string, remote net.Addr, key ssh.PublicKey) error {
		err := check(host, remote, key)
		mismatch, ok := errors.AsType[*knownhosts.KeyError](err)
		switch {
		case !ok:
			return err
		case len(mismatch.Want) > 0:
			return hostKeyError(fmt.Sprintf("the host key of %s is %s, not the one in %s:%d; "+
				"this may be another server",
				address, ssh.FingerprintSHA256(key), mismatch.Want[0].Filename, mismatch.Want[0].Line))
		}
		return hostKeyError(fmt.Sprintf("the host key of %s is not in %s. "+
			"If the agent logged the fingerprint %s at its start, add this line:\n%s",
			address, strings.Join(l.KnownHosts, " or "), ssh.FingerprintSHA256(key),
			knownhosts.Line([]string{address}, key)))
	}
	return nil
}

// listKnownAlgorithms returns the algorithms of the known keys of address, so that a server with
// several host keys presents a known one. The library lists the known keys only in the error for an
// unknown key.
func listKnownAlgorithms(check ssh.HostKeyCallback, address string) []string {
	dummyKey, _ := ssh.NewPublicKey(make(ed25519.PublicKey, ed25519.PublicKeySize)) // Only the size can be wrong.
	keyErr, ok := errors.AsType[*knownhosts.KeyError](check(address, &net.TCPAddr{}, dummyKey))
	if !ok {
		return nil
	}
	var algorithms []string
	for _, known := range keyErr.Want {
		if kind := known.Key.Type(); kind == ssh.KeyAlgoRSA {
			algorithms = append(algorithms, ssh.KeyAlgoRSASHA512, ssh.KeyAlgoRSASHA256)
		} else {
			algorithms = append(algorithms, kind)
		}
	}
	return algorithms
}
