package cli

import (
	"errors"
	"slices"

	"github.com/spf13/pflag"

	"github.com/psfpd/psfpd/internal/cli/settings"
	"github.com/psfpd/psfpd/internal/data/statedir"
	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
)

// accountFlags define the NETCONF users.
type accountFlags struct {
	admins, restricted, passwords settings.Pairs
	accounts                      []account.Account
}

func newAccountFlags(flags *pflag.FlagSet) *accountFlags {
	f := new(accountFlags)
	f.admins.Form, f.restricted.Form, f.passwords.Form = "NAME=FILE", "NAME=FILE", "NAME=HASH"
	flags.Var(&f.admins, "user",
		"an administrator and an authorized_keys file; repeat for each "+
			"(default admin, with a key in the state directory)")
	flags.Var(&f.restricted, "restricted-user", "the same for a user to whom the NACM rules apply")
	flags.Var(&f.passwords, "password",
		"a user's password as a bcrypt or SHA-crypt hash; the user's FILE may then be left out")
	settings.MarkPaths(flags, "user", "restricted-user")
	return f
}

// usesAdminKey reports whether the agent creates the default administrator and its key.
func (f *accountFlags) usesAdminKey() bool {
	_, taken := f.restricted.Lookup(statedir.DefaultUser)
	return len(f.admins.List) == 0 && !taken
}

// resolve builds the accounts. With allowCertificate, an account needs no other credential.
func (f *accountFlags) resolve(allowCertificate bool) error {
	var errs []error
	for i, user := range slices.Concat(f.admins.List, f.restricted.List) {
		a := account.Account{Name: user.Key, AuthorizedKeys: user.Value, Admin: i < len(f.admins.List)}
		if _, duplicate := f.admins.Lookup(a.Name); duplicate && !a.Admin {
			return usagef("%s is given as --user and as --restricted-user", a.Name)
		}
		a.PasswordHash, _ = f.passwords.Lookup(a.Name)
		a.AllowCertificate = allowCertificate
		f.accounts, errs = append(f.accounts, a), append(errs, a.Check())
	}
	for _, password := range f.passwords.List {
		known := slices.ContainsFunc(f.accounts, func(a account.Account) bool { return a.Name == password.Key })
		if !known && (!f.usesAdminKey() || password.Key != statedir.DefaultUser) {
			return usagef("%[1]s has a password but is not a user; add --user %[1]s= or --restricted-user %[1]s=",
				password.Key)
		}
		if password.Value == "" {
			return usagef("the password hash of %s is empty", password.Key)
		}
	}
	if f.usesAdminKey() {
		admin := account.Account{Name: statedir.DefaultUser, Admin: true}
		admin.PasswordHash, _ = f.passwords.Lookup(admin.Name)
		f.accounts = append(f.accounts, admin)
	}
	return errors.Join(errs...)
}
