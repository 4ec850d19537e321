package account_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"

	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
)

func newKey(t *testing.T) (key ssh.PublicKey, line, privatePath string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "key")
	signer, err := account.LoadOrCreateKey(path)
	if err != nil {
		t.Fatal(err)
	}
	return signer.PublicKey(), strings.TrimSpace(string(ssh.MarshalAuthorizedKey(signer.PublicKey()))), path
}

func newAccountWithKeyFile(t *testing.T, text string) account.Account {
	t.Helper()
	path := filepath.Join(t.TempDir(), "keys")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return account.Account{Name: "ops", AuthorizedKeys: path}
}

func TestKeyFileEncodingsAndLineEndings(t *testing.T) {
	key, line, _ := newKey(t)
	other, _, _ := newKey(t)
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(line + "\r\n")
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"no final newline": line,
		"comments, CRLF":   "# keys\r\n\r\n  " + line + " caf\xe9 \r\n",
		"CR":               "# keys\r" + line + "\r",
		"byte order mark":  "\ufeff" + line + "\n",
		"UTF-16":           utf16,
		"harmless options": "restrict,no-pty " + line,
	} {
		a := newAccountWithKeyFile(t, text)
		has, _ := a.HasKey(key)
		hasOther, _ := a.HasKey(other)
		if err := a.Check(); err != nil || !has || hasOther {
			t.Errorf("%s: error %v, own key %v, other key %v", name, err, has, hasOther)
		}
	}
}

func TestCheckRejectsInvalidAccounts(t *testing.T) {
	_, line, private := newKey(t)
	for want, a := range map[string]account.Account{
		"keys:2: not a public key":      newAccountWithKeyFile(t, line+"\nssh-ed25519 AAAA\n"),
		`keys:1: the key option "from"`: newAccountWithKeyFile(t, `from="192.0.2.1" `+line),
		"ssh-keygen -i":                 newAccountWithKeyFile(t, "---- BEGIN SSH2 PUBLIC KEY ----\nAAAA\n"),
		"holds no key":                  newAccountWithKeyFile(t, "# none\n"),
		"key:1: this is a private key":  {Name: "ops", AuthorizedKeys: private},
		"read authorized keys":          {Name: "ops", AuthorizedKeys: private + ".absent"},
		"neither a key nor a password":  {Name: "ops"},
		"printable":                     {Name: "a\nb"},
		"not a whole bcrypt":            {Name: "ops", PasswordHash: "secret"},
		"openssl passwd -6":             {Name: "ops", PasswordHash: "$6$saltsalt$rVIyJtXnL0mX"},
	} {
		if err := a.Check(); err == nil || !strings.Contains(err.Error(), want) ||
			strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestInvalidLineDisablesOnlyItsKey(t *testing.T) {
	good, goodLine, _ := newKey(t)
	restricted, restrictedLine, _ := newKey(t)
	a := newAccountWithKeyFile(t, `command="true" `+restrictedLine+"\n"+goodLine)
	if has, err := a.HasKey(good); !has || err == nil {
		t.Errorf("good key: %v, %v", has, err)
	}
	if has, _ := a.HasKey(restricted); has {
		t.Error("a key logs in though its restriction is not enforced")
	}
}

func TestPasswords(t *testing.T) {
	own, err := account.HashPassword([]byte("pässword"))
	if err != nil {
		t.Fatal(err)
	}
	for _, hash := range []string{
		own,
		// From openssl passwd -5 and -6.
		"$5$saltsalt$rQBvFGQx3u6doxkk7cvWbhhnhS2qa1.FI.tt6NGFH66",
		"$6$saltsalt$rVIyJtXnL0mXUCLepstXWqeOv9JVyd7nOH8wn0BvOU5lCiAviUJLxXZ5CkPgq6XNTHV22yG4mV0IO9gqPL5WQ.",
	} {
		a := account.Account{Name: "ops", PasswordHash: hash}
		if err := a.Check(); err != nil || !a.HasPassword([]byte("pässword")) {
			t.Errorf("%s: the right password fails (%v)", hash, err)
		}
		for _, wrong := range []string{"", "password", hash} {
			if a.HasPassword([]byte(wrong)) {
				t.Errorf("%s: %q logs in", hash, wrong)
			}
		}
	}
	if (account.Account{Name: "ops"}).HasPassword(nil) {
		t.Error("an account with no password takes the empty one")
	}
}

func TestHostKeysArePrivateAndPersistent(t *testing.T) {
	dir := t.TempDir()
	first, err := account.LoadOrCreateHostKeys(dir)
	if err != nil {
		t.Fatal(err)
	}
	second, err := account.LoadOrCreateHostKeys(dir)
	if err != nil {
		t.Fatal(err)
	}
	var kinds []string
	for i, key := range first {
		kinds = append(kinds, key.PublicKey().Type())
		if !bytes.Equal(key.PublicKey().Marshal(), second[i].PublicKey().Marshal()) {
			t.Errorf("the %s key changed", kinds[i])
		}
	}
	if want := []string{ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoRSA}; !slices.Equal(kinds, want) {
		t.Errorf("got %v, want %v", kinds, want)
	}
	path := filepath.Join(dir, "ssh_host_rsa_key")
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("mode of the key: %v, %v", info, err)
	}

	if err := os.WriteFile(path, []byte("damaged"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err = account.LoadOrCreateHostKeys(dir)
	if kept, _ := os.ReadFile(path); err == nil || string(kept) != "damaged" {
		t.Errorf("a damaged key was accepted or overwritten: %v", err)
	}
}
