package e2e

import (
	"testing"

	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/pkitest"
)

func TestTLSToSwitch(t *testing.T) {
	t.Parallel()
	certificate := pkitest.NewSelfSigned(t, "switch.test")
	files := p4rt.TLSFiles{CA: certificate.CertFile, Cert: certificate.CertFile, Key: certificate.KeyFile}
	server := startSwitchServerWith(t, softswitch.Options{}, testutil.MustReturn(files.LoadServer())(t))
	plain := server.startAgent()
	testutil.ExpectContains(t, runPsfpd(t, 0, "status", "--state-dir", plain.StateDir), "NOT CONNECTED", "TLS")
	plain.Kill()

	s := server.startAgent("--tls-ca", files.CA, "--tls-cert", files.Cert, "--tls-key", files.Key, "--tls-server-name", "switch.test").Dial()
	s.Commit(testutil.ReadFile(t, streamFile))
	waitUntilOperational(t, s)
	server.expectPolicing()
}

func TestDeviceAndElectionIDs(t *testing.T) {
	t.Parallel()
	server := startSwitchServerWith(t, softswitch.Options{DeviceID: 4}, nil)
	testutil.ExpectContains(t, runPsfpd(t, 1, "serve", "--listen", "127.0.0.1:0", "--state-dir", t.TempDir(), "--target", server.addr), "no device 0", "--device-id")

	first := server.startAgent("--device-id", "4")
	second := server.startAgent("--device-id", "4", "--election-id", "2")
	second.Dial().Commit(testutil.ReadFile(t, streamFile))
	first.WaitForOutput("another controller is primary")
	testutil.ExpectContains(t, runPsfpd(t, 0, "status", "--state-dir", first.StateDir), "NOT PRIMARY", "--election-id")
}

func TestAgentReconnectsToSwitchProcess(t *testing.T) {
	t.Parallel()
	sw := testutil.StartSwitch(t)
	agent := testutil.StartAgent(t, "--target", sw.Addr)
	s := agent.Dial()
	s.Commit(testutil.ReadFile(t, streamFile))
	sw.Kill()
	agent.WaitForOutput("the switch can't be managed")
	testutil.ExpectContains(t, s.GetRunning(), "<max-sdu-size>200<")

	testutil.StartSwitch(t, "--listen", sw.Addr)
	agent.WaitForOutput(`(?s)can't be managed.*reconciled" updates=[1-9]`)
	testutil.ExpectContains(t, s.Get(bridgesFilter), "<matching-frames-count>0<")
}
