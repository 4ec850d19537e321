package e2e

import (
	"regexp"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
)

func TestVendorFiles(t *testing.T) {
	t.Parallel()
	findVendorFile := func(name string) string { return testutil.RequireSharedFile(t, "field", name) }
	// A client puts a file's roots into its request, without the declaration.
	readContent := func(path string) string {
		return regexp.MustCompile(`<\?xml[^>]*>`).ReplaceAllString(testutil.ReadFile(t, path), "")
	}
	findVendorFile("README.md")
	agent := testutil.StartAgent(t, "--port", "swp0=0", "--port", "swp1=1")
	s := agent.Dial()
	factory := s.GetRunning()

	for name, substrings := range map[string][]string{
		"nxp-2020-draft-layout.xml": {"2020 draft", "psfpd convert"},
	} {
		_, err := s.EditRunning(readContent(findVendorFile(name)))
		if err == nil || s.GetRunning() != factory {
			t.Fatalf("%s was not rejected as a whole: %v", name, err)
		}
		testutil.ExpectContains(t, err.Error(), substrings...)
		testutil.ExpectContains(t, runPsfpd(t, 1, "apply", findVendorFile(name), "--state-dir", agent.StateDir), append(substrings, name+":")...)
	}

	for _, c := range []struct {
		name       string
		substrings []string
	}{
		{"nxp-stream-identity.xml", []string{"<destination-mac>74-D0-2B-08-22-64<", "<output-port>swp1<"}},
		{"nxp-filter-gate-meter.xml", []string{"<max-sdu-size>800<", "<max-flow-meter-instances>384<", `psfpd">true</enabled>`}},
		{"nxp-gate-list-longer-than-cycle.xml", []string{"<ipv-spec>three<", "<config-change>true<"}},
	} {
		s.Commit(readContent(findVendorFile(c.name)))
		running := s.GetRunning()
		testutil.ExpectContains(t, running, c.substrings...)
		if runPsfpd(t, 0, "apply", findVendorFile(c.name), "--state-dir", agent.StateDir); s.GetRunning() != running {
			t.Errorf("applying %s again changed running", c.name)
		}
		waitUntilOperational(t, s)
	}
	testutil.ExpectContains(t, s.Get(bridgesFilter), "<bridge-port>swp0<", "<oper-ipv>two<", "<matching-frames-count>0<")
	newLinter(t)("data", s.Get(""))
}
