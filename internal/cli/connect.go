package cli

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/cli/settings"
	"github.com/psfpd/psfpd/internal/data/statedir"
)

// newConnectionFlags holds the flags of a command that connects to a running agent.
type connectionFlags struct {
	address, stateDir, knownHosts string
	login                         client.Login
	settings                      *agentSettings
}

func newConnectionFlags(cmd *cobra.Command) *connectionFlags {
	c, flags := new(connectionFlags), cmd.Flags()
	flags.StringVar(&c.stateDir, "state-dir", "",
		"the state `DIR` of an agent on this host, which has its address and keys (default as for serve)")
	flags.Var(settings.Address(&c.address), "agent",
		"the agent's address (default from the state directory, else "+statedir.DefaultAddress+")")
	flags.StringVarP(&c.login.User, "login", "l", statedir.DefaultUser, "log in as `NAME`")
	flags.StringVarP(&c.login.KeyFile, "identity", "i", "",
		"the private key `FILE` (default admin_key in the state directory)")
	flags.StringVar(&c.login.PasswordFile, "password-file", "", "read the password from the first line of `FILE`")
	flags.StringVar(&c.knownHosts, "known-hosts", "",
		"trust the host keys in `FILE` (default known_hosts in the state directory and in ~/.ssh)")
	c.settings = addAgentSettingsFlag(cmd, "the state directory and the address")
	return c
}

// resolveAddress returns the value of --agent, or else the address on which the agent last
// listened, or else the address in its settings.
func (c *connectionFlags) resolveAddress(dir statedir.Dir) string {
	address := dir.Address()
	host, port, err := net.SplitHostPort(c.settings.lookupString("listen"))
	if err == nil && port != "0" && address == statedir.DefaultAddress {
		if host == "" || net.ParseIP(host).IsUnspecified() {
			host = "127.0.0.1"
		}
		address = net.JoinHostPort(host, port)
	}
	return cmp.Or(c.address, address)
}

func (c *connectionFlags) dial(cmd *cobra.Command) (*client.Session, error) {
	if err := c.settings.load(cmd); err != nil {
		return nil, err
	}
	c.stateDir = cmp.Or(c.stateDir, c.settings.lookupString("state-dir"))
	dir, err := statedir.FindAgentDir(c.stateDir)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(string(dir)); err != nil && c.stateDir != "" && c.address == "" {
		return nil, fmt.Errorf("find the agent: %w", err)
	}
	address, login := c.resolveAddress(dir), c.login
	if _, err := os.Stat(dir.AdminKey()); err == nil && login.KeyFile == "" && login.User == statedir.DefaultUser {
		login.KeyFile = dir.AdminKey()
	}
	login.KnownHosts = []string{cmp.Or(c.knownHosts, dir.KnownHosts())}
	if home, err := os.UserHomeDir(); err == nil && c.knownHosts == "" {
		login.KnownHosts = append(login.KnownHosts, filepath.Join(home, ".ssh", "known_hosts"))
	}
	if term.IsTerminal(int(os.Stdin.Fd())) {
		login.Prompt = func(prompt string) ([]byte, error) { return promptForSecret(cmd, prompt) }
	}
	config, err := login.BuildSSHConfig(address)
	if err != nil {
		return nil, err
	}
	return client.Dial(cmd.Context(), address, config)
}

// formatFlags returns the connection flags of this command line, for a follow-up command that is
// shown to the user.
func (*connectionFlags) formatFlags(cmd *cobra.Command) string {
	var text strings.Builder
	for _, name := range []string{
		"settings", "state-dir", "agent", "login", "identity", "password-file", "known-hosts",
	} {
		if flag := cmd.Flags().Lookup(name); flag.Changed {
			fmt.Fprintf(&text, " --%s %s", name, quoteForShell(flag.Value.String()))
		}
	}
	return text.String()
}

func quoteForShell(text string) string {
	if regexp.MustCompile(`^[\w@%+=:,./-]+$`).MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
