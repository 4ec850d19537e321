package replay

import (
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/offline/capture"
	"github.com/psfpd/psfpd/internal/testutil"
)

// headerSource returns the frames of a periodicSource with headers behind their VLAN tag.
type headerSource struct {
	periodicSource
	headers string
}

func (w *headerSource) Next() (capture.Frame, error) {
	f, err := w.periodicSource.Next()
	if err == nil {
		copy(f.Data[16:], w.headers)
	}
	return f, err
}

func TestRunWarnsOfEncapsulatedIP(t *testing.T) {
	const tag, ipv4 = "\x81\x00\x00\x14", "\x08\x00\x45"
	byIP, err := configfile.Parse("ip.xml", []byte(
		`<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification"><index>9</index>`+
			`<handle>9</handle><ip-stream-identification><dscp>46</dscp></ip-stream-identification></stream-identity>`))
	testutil.Must(t, err)
	for _, c := range []struct {
		headers, warning string
		unclassifiable   int
	}{
		{tag + ipv4, "", 0},
		{"\x89\x2F\x00\x00\x00\x01" + ipv4, "an HSR tag, as in frame 5 and 5 more", 0},
		{strings.Repeat(tag, 9) + ipv4, "unclassifiable, under DROP-FORWARDING: frame 5 and 5 more", 6},
	} {
		// The IP identity comes with the fifth frame.
		o := newQuickstartOptions(t,
			Input{Source: &headerSource{periodicSource{interval: 1e6, remaining: 10}, c.headers}})
		verdicts := map[string]int{}
		o.Edits, o.OnResult = []Edit{{TimeSpec{Time: 4e6}, byIP}}, func(r Result) error { verdicts[r.VerdictName()]++; return nil }
		var warnings []string
		o.Warn = func(text string) { warnings = append(warnings, text) }
		testutil.Must(t, Run(t.Context(), o))
		if len(warnings) != min(len(c.warning), 1) || !strings.Contains(strings.Join(warnings, ""), c.warning) {
			t.Errorf("%x: the warnings are %q, want %q", c.headers, warnings, c.warning)
		}
		if verdicts["drop-unclassifiable"] != c.unclassifiable {
			t.Errorf("%x: the verdicts are %v", c.headers, verdicts)
		}
	}
}
