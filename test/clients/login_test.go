package clients

import (
	"testing"

	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
	"github.com/psfpd/psfpd/internal/testutil"
)

// scrapli_netconf runs ssh in this way.
func TestOpenSSHWithForcedTerminal(t *testing.T) {
	t.Parallel()
	ssh, u := testutil.RequireProgram(t, "ssh"), newUser(t)
	out := u.runCommand(ssh, "-F", "/dev/null", "-i", u.agent.KeyFile(), "-oIdentitiesOnly=yes", "-oBatchMode=yes",
		"-oUserKnownHostsFile="+u.agent.KnownHosts(), "-p", u.agent.Port(), "admin@127.0.0.1", "-tt", "-s", "netconf")
	testutil.ExpectContains(t, out, "</hello>")
}

// newPasswordUser returns a user with the password "sesame", and a key that is not authorized.
func newPasswordUser(t *testing.T) *user {
	t.Helper()
	requireNcclient(t)
	hash, err := account.HashPassword([]byte("sesame"))
	testutil.Must(t, err)
	u := newUser(t, "--password", "admin="+hash)
	u.runCommand(testutil.RequireProgram(t, "ssh-keygen"), "-q", "-t", "ecdsa", "-m", "PEM", "-N", "", "-f", u.home+"/.ssh/id_ecdsa")
	return u
}

func TestLogSuggestsNcclientPasswordSettings(t *testing.T) {
	t.Parallel()
	u := newPasswordUser(t)
	connect := func(settings string) []string {
		return []string{"/usr/bin/python3", "-c", "from ncclient import manager\n" +
			"manager.connect(host='127.0.0.1', port=" + u.agent.Port() + ", username='admin', password='sesame', " +
			settings + ").close_session()"}
	}
	if _, err := u.tryCommand(connect("allow_agent=False")...); err == nil {
		t.Fatal("the SSH library accepts a second service request, so the hint in the log is obsolete")
	}
	u.agent.WaitForOutput(`log-in failed.*paramiko.*look_for_keys=False and allow_agent=False`)
	u.runCommand(connect("look_for_keys=False, allow_agent=False")...)
}

func TestAnsiblePasswordLoginWithSuggestedSetting(t *testing.T) {
	t.Parallel()
	ansible, u := testutil.RequireProgram(t, "ansible"), newPasswordUser(t)
	u.env = append(u.env, "ANSIBLE_PARAMIKO_LOOK_FOR_KEYS=false",
		"ANSIBLE_PERSISTENT_COMMAND_TIMEOUT=120", "ANSIBLE_PERSISTENT_CONNECT_TIMEOUT=120")
	out := u.runCommand(ansible, "all", "-i", findExample(t, "ansible/inventory.yml"), "-m", "ansible.netcommon.netconf_get",
		"-a", "source=running", "-e", "ansible_port="+u.agent.Port(), "-e", "ansible_password=sesame")
	testutil.ExpectContains(t, out, "SUCCESS", "<name>eth0<")
}
