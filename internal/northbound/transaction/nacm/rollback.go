package nacm

import (
	"errors"

	"github.com/psfpd/psfpd/internal/data/datastore"
)

// CheckRollbackAccess returns an error unless the rules in config let user commit the configuration
// previous again, through the candidate.
func CheckRollbackAccess(user string, config, previous datastore.Tree) error {
	rules := NewRuleCache(user, new(Counters)).Load(config)
	for _, name := range []string{"get", "get-config", "lock", "edit-config", "commit"} {
		if err := rules.CheckExec("ietf-netconf", name); err != nil {
			return err
		}
	}
	if !rules.CanRead(datastore.NewPath("/nacm")) {
		return errors.New("user " + user + " may not read /nacm")
	}
	return rules.CheckWrite(config, previous)
}
