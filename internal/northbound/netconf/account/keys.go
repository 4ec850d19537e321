package account

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/fileio"
)

const rsaBits = 3072

// LoadOrCreateHostKeys returns the Ed25519, ECDSA and RSA host keys in dir, in that order.
// It creates those that are missing. The files are named as OpenSSH names them.
func LoadOrCreateHostKeys(dir string) ([]ssh.Signer, error) {
	var signers []ssh.Signer
	for _, kind := range []struct {
		name     string
		generate func() (crypto.Signer, error)
	}{
		{"ed25519", generateEd25519Key},
		{"ecdsa", func() (crypto.Signer, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }},
		{"rsa", func() (crypto.Signer, error) { return rsa.GenerateKey(rand.Reader, rsaBits) }},
	} {
		signer, err := loadOrCreateKeyFile(filepath.Join(dir, "ssh_host_"+kind.name+"_key"), kind.generate)
		if err != nil {
			return nil, err
		}
		signers = append(signers, signer)
	}
	return signers, nil
}

// LoadOrCreateKey returns the private key at path. If there is none, it creates an
// Ed25519 key that only its owner can read. The public key is at path + ".pub".
func LoadOrCreateKey(path string) (ssh.Signer, error) {
	return loadOrCreateKeyFile(path, generateEd25519Key)
}

func generateEd25519Key() (crypto.Signer, error) {
	_, key, err := ed25519.GenerateKey(rand.Reader)
	return key, err
}

func loadOrCreateKeyFile(path string, generate func() (crypto.Signer, error)) (ssh.Signer, error) {
	text, err := fileio.ReadFile(path, fileio.Small)
	created := errors.Is(err, fs.ErrNotExist)
	if created {
		text, err = createKeyFile(path, generate)
	}
	if err != nil {
		return nil, fmt.Errorf("key %s: %w", path, err)
	}
	signer, err := ssh.ParsePrivateKey(text)
	if err != nil {
		return nil, fmt.Errorf("key %s: %w; restore the file, or remove it to get a new key", path, err)
	}
	if _, err := os.Stat(path + ".pub"); created || errors.Is(err, fs.ErrNotExist) {
		if err := writeFileAtomically(path+".pub", ssh.MarshalAuthorizedKey(signer.PublicKey())); err != nil {
			return nil, fmt.Errorf("key %s.pub: %w", path, err)
		}
	}
	return signer, nil
}

func createKeyFile(path string, generate func() (crypto.Signer, error)) ([]byte, error) {
	key, err := generate()
	if err != nil {
		return nil, err
	}
	block, err := ssh.MarshalPrivateKey(key, "")
	if err != nil {
		return nil, err
	}
	text := pem.EncodeToMemory(block)
	return text, writeFileAtomically(path, text)
}

// writeFileAtomically writes a file of mode 0600 that a crash leaves complete or absent.
func writeFileAtomically(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".key-*")
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	err = errors.Join(err, file.Sync(), file.Close())
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return nil
}
