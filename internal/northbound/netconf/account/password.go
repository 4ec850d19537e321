package account

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/go-crypt/crypt/algorithm/shacrypt"
	"golang.org/x/crypto/bcrypt"
)

// maxPasswordLength bounds the work of SHA-crypt, which grows with the square
// of the length.
const maxPasswordLength = 1024

const (
	bcryptPattern   = `^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z0-9]{53}$`
	shaCryptPattern = `^\$(5\$(rounds=\d{4,9}\$)?[^$\s]{1,16}\$[./A-Za-z0-9]{43}|` +
		`6\$(rounds=\d{4,9}\$)?[^$\s]{1,16}\$[./A-Za-z0-9]{86})$`
)

// HashPassword returns a bcrypt hash for Account.PasswordHash.
func HashPassword(password []byte) (string, error) {
	if len(password) == 0 {
		return "", errors.New("the password is empty")
	}
	hash, err := bcrypt.GenerateFromPassword(password, bcrypt.DefaultCost)
	if err != nil {
		return "", fmt.Errorf("hash the password: %w", err)
	}
	return string(hash), nil
}

// HasPassword reports whether password matches PasswordHash.
func (a Account) HasPassword(password []byte) bool {
	match, err := newPasswordMatcher(a.PasswordHash)
	return err == nil && len(password) <= maxPasswordLength && match(password)
}

// newPasswordMatcher returns the function that tests a password against hash. Its error
// never quotes hash, which may be a password entered in error.
func newPasswordMatcher(hash string) (func(password []byte) bool, error) {
	if regexp.MustCompile(bcryptPattern).MatchString(hash) {
		return func(password []byte) bool { return bcrypt.CompareHashAndPassword([]byte(hash), password) == nil }, nil
	}
	if regexp.MustCompile(shaCryptPattern).MatchString(hash) {
		if digest, err := shacrypt.Decode(hash); err == nil {
			return digest.MatchBytes, nil
		}
	}
	return nil, errors.New("the password is not a whole bcrypt ($2b$) or SHA-crypt ($5$, $6$) hash; " +
		"make one with openssl passwd -6")
}
