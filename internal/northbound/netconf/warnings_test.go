package netconf_test

import (
	"context"
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/testutil/backendtest"
)

const getWarnings = `<get-commit-warnings xmlns="urn:psfpd:yang:psfpd"/>`

// warningBackend has one warning for each stream identity.
type warningBackend struct{ *backendtest.Backend }

func (b warningBackend) CommitWarnings(ctx context.Context, config datastore.Tree) (warnings []string, err error) {
	for identity := range config.Root().Entries("stream-identity") {
		warnings = append(warnings, "identity <"+identity.Text("index")+"> pauses")
	}
	return warnings, b.Validate(ctx, config)
}

func withWarnings(o *serverOptions) { o.Backend = warningBackend{o.Backend.(*backendtest.Backend)} }

func TestCommitWarningsAreReturnedBeforeTheCommit(t *testing.T) {
	c := startServer(t, withWarnings).dialSession("admin")
	c.assertOK(getWarnings, formatEditConfig("candidate", formatIdentities(1, 2)))
	c.sendRPC(getWarnings)
	assertContains(t, c.receiveMessage(), `<warning xmlns="urn:psfpd:yang:psfpd">identity &lt;1&gt; pauses</warning>`,
		"&lt;2&gt;")
	assertOmits(t, c.fetchConfig("running"), "<index>")

	c.assertOK("<validate><source><candidate/></source></validate>", formatEditConfig("candidate", formatDanglingRef()))
	c.assertRPCError("data-missing", getWarnings)
}

func TestCommitWarningsAreRedactedForRestrictedUser(t *testing.T) {
	f := startServer(t, withWarnings)
	f.dialSession("admin").assertOK(formatEditConfig("running", formatIdentities(1, 1)+
		`<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"><read-default>deny</read-default></nacm>`))
	c := f.dialSession("guest")
	c.sendRPC(getWarnings)
	reply := c.receiveMessage()
	assertContains(t, reply, "can pause streams")
	assertOmits(t, reply, "identity")
}
