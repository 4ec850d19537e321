// Package statedir finds an agent's state directory, and names the files in it that the agent
// and its local clients share.
package statedir

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/psfpd/psfpd/internal/fileio"
)

// The defaults that an agent and its local clients share.
const (
	DefaultAddress = "127.0.0.1:8830"
	DefaultUser    = "admin"
)

// Dir is an agent's state directory. It holds the store, and the files that a client on the
// same host needs to connect.
type Dir string

// FindDir returns explicit or, if that is empty, the user's default state directory.
func FindDir(explicit string) (Dir, error) {
	if explicit != "" {
		return Dir(explicit), nil
	}
	// systemd sets this from a unit's StateDirectory.
	if dirs := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(dirs) > 0 {
		return Dir(dirs[0]), nil
	}
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return Dir(filepath.Join(dir, "psfpd")), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("no state directory: %w; give --state-dir", err)
	}
	return Dir(filepath.Join(home, ".local", "state", "psfpd")), nil
}

// serviceDir is the state directory of the packaged service.
const serviceDir Dir = "/var/lib/psfpd"

// FindAgentDir is FindDir for a client. It returns serviceDir if that has an address file and
// the user's default directory has none.
func FindAgentDir(explicit string) (Dir, error) {
	dir, err := FindDir(explicit)
	if explicit == "" && (err != nil || !dir.hasAddressFile()) && serviceDir.hasAddressFile() {
		return serviceDir, nil
	}
	return dir, err
}

func (d Dir) hasAddressFile() bool {
	_, err := os.Stat(d.addressFile())
	return err == nil
}

// AdminKey is the path of the private key that an agent without users generates for
// DefaultUser.
func (d Dir) AdminKey() string { return filepath.Join(string(d), "admin_key") }

// KnownHosts is the path of the agent's host keys, in OpenSSH's format.
func (d Dir) KnownHosts() string { return filepath.Join(string(d), "known_hosts") }

// Schemas is the default directory of the modules for get-schema.
func (d Dir) Schemas() string { return filepath.Join(string(d), "schemas") }

func (d Dir) addressFile() string { return filepath.Join(string(d), "address") }

// Address returns the address at which the directory's agent last listened, or DefaultAddress.
func (d Dir) Address() string {
	text, err := fileio.ReadFile(d.addressFile(), fileio.Small)
	if address := strings.TrimSpace(string(text)); err == nil && address != "" {
		return address
	}
	return DefaultAddress
}

// LocalAddress returns the address at which this host reaches listener.
func LocalAddress(listener *net.TCPAddr) string {
	if listener.IP.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", strconv.Itoa(listener.Port))
	}
	return listener.String()
}

// WriteConnectionFiles writes the agent's address and host keys for local clients.
func (d Dir) WriteConnectionFiles(listener *net.TCPAddr, hostKeys []ssh.Signer) error {
	names := []string{LocalAddress(listener)}
	if listener.IP.IsUnspecified() || listener.IP.IsLoopback() {
		names = append(names, net.JoinHostPort("localhost", strconv.Itoa(listener.Port)))
	}
	var lines strings.Builder
	for _, key := range hostKeys {
		lines.WriteString(knownhosts.Line(names, key.PublicKey()) + "\n")
	}
	return errors.Join(writeIfChanged(d.KnownHosts(), lines.String()), writeIfChanged(d.addressFile(), names[0]+"\n"))
}

// writeIfChanged writes text to path unless the file already holds it, so that an agent still
// starts on a full disk.
func writeIfChanged(path, text string) error {
	if old, err := fileio.ReadFile(path, fileio.Small); err == nil && string(old) == text {
		return nil
	}
	return os.WriteFile(path, []byte(text), 0o600)
}
