// Package nacm evaluates the access control rules in /nacm of the running configuration (RFC
// 8341), for operations, data nodes and notifications.
package nacm

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
)

// Counters counts the denials of all sessions.
type Counters struct{ Operations, Writes, Notifications atomic.Uint64 }

// RuleCache holds one user's compiled rules until /nacm changes. It is safe for concurrent
// use.
type RuleCache struct {
	user    string
	denials *Counters

	mu       sync.Mutex
	source   datastore.Node
	rules    *Rules
	compiled bool
}

// NewRuleCache returns a RuleCache whose rules count their denials in denials.
func NewRuleCache(user string, denials *Counters) *RuleCache {
	return &RuleCache{user: user, denials: denials}
}

// Load returns the user's rules in a running configuration.
func (c *RuleCache) Load(running datastore.Tree) *Rules {
	source := running.Root().Child("nacm")
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.compiled || !source.Equal(c.source) {
		c.rules, c.compiled = compileRules(source, c.user, c.denials), true
	}
	c.source = source
	return c.rules
}

// Rules are the rules that apply to one user, in order. A nil *Rules permits everything, as
// for a recovery session or with enable-nacm false.
type Rules struct {
	user    string
	denials *Counters
	rules   []rule
	// defaultAccess holds the operations that are permitted where no rule matches.
	defaultAccess accessSet
	digest        [sha256.Size]byte
}

// Digest is equal for two users only if they may read the same nodes.
func (rs *Rules) Digest() (digest [sha256.Size]byte) {
	if rs == nil {
		return digest
	}
	return rs.digest
}

func (rs *Rules) computeDigest() [sha256.Size]byte {
	text := fmt.Appendf(nil, "%q %d", rs.user, rs.defaultAccess)
	for _, r := range rs.rules {
		text = fmt.Appendf(text, " %q %q %q %d %t", r.module, r.ruleType, r.name, r.access, r.permit)
	}
	return sha256.Sum256(text)
}

// accessSet is a set of access operations.
type accessSet uint8

const (
	create accessSet = 1 << iota
	read
	update
	remove
	exec
)

func parseAccessSet(text string) (set accessSet) {
	for word := range strings.FieldsSeq(text) {
		set |= map[string]accessSet{
			"create": create, "read": read, "update": update, "delete": remove, "exec": exec,
			"*": create | read | update | remove | exec,
		}[word]
	}
	return set
}

// ruleType is a case of the choice rule-type. Its value is the name of that case's leaf.
type ruleType string

const (
	anyType      ruleType = ""
	operation    ruleType = "rpc-name"
	notification ruleType = "notification-name"
	dataNode     ruleType = "path"
)

type rule struct {
	module   string
	ruleType ruleType
	name     string
	path     schema.Instance
	access   accessSet
	permit   bool
}

func (r *rule) matches(module string, s ruleType, required accessSet) bool {
	return r.access&required != 0 && (r.ruleType == anyType || r.ruleType == s) &&
		(r.module == "*" || r.module == module)
}

func compileRules(nacm datastore.Node, user string, denials *Counters) *Rules {
	if !nacm.Bool("enable-nacm") {
		return nil
	}
	rules := &Rules{user: user, denials: denials}
	for leaf, access := range map[string]accessSet{
		"read-default": read, "write-default": create | update | remove, "exec-default": exec,
	} {
		if nacm.Text(leaf) == "permit" {
			rules.defaultAccess |= access
		}
	}
	// A rule list for the group "*" does not apply to a user who is in no group.
	groups := map[string]bool{}
	for group := range nacm.Child("groups").Entries("group") {
		if slices.Contains(group.Texts("user-name"), user) {
			groups[group.Text("name")], groups["*"] = true, true
		}
	}
	for list := range nacm.Entries("rule-list") {
		if slices.ContainsFunc(list.Texts("group"), func(name string) bool { return groups[name] }) {
			for entry := range list.Entries("rule") {
				rules.rules = append(rules.rules, compileRule(entry))
			}
		}
	}
	rules.digest = rules.computeDigest()
	return rules
}

func compileRule(entry datastore.Node) rule {
	r := rule{
		module: entry.Text("module-name"), access: parseAccessSet(entry.Text("access-operations")),
		permit: entry.Text("action") == "permit",
	}
	for _, s := range []ruleType{operation, notification, dataNode} {
		if entry.Has(string(s)) {
			r.ruleType, r.name = s, entry.Text(string(s))
		}
	}
	if r.ruleType == dataNode {
		// The datastore has validated the path. If parsing fails nevertheless, the rule denies
		// access from the root down.
		var err error
		r.path, err = schema.Root().ParseInstance(r.name, nil)
		r.permit = r.permit && err == nil
	}
	return r
}
