package p4info_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/pipeline/p4info"
)

func TestParseReadsCapacityAnnotation(t *testing.T) {
	for annotation, want := range map[string]int{
		"@stage(2)": 1000, "@capacity(800)": 800, "@capacity(3 * 256)": 768,
		"@capacity(1001)": 0, "@capacity(0)": 0, "@capacity(many)": 0, "@capacity(-2 * -2)": 0,
	} {
		const text = `{"tables": [{"preamble": {"name": "a.rules", "annotations": [%q]}, "size": "1000"}]}`
		index, err := p4info.Parse(fmt.Appendf(nil, text, annotation))
		switch {
		case want == 0 && (err == nil || !strings.Contains(err.Error(), "table rules")):
			t.Errorf("%s: %v, want an error that names the table", annotation, err)
		case want != 0 && err != nil:
			t.Errorf("%s: %v", annotation, err)
		case want != 0 && index.Layout().Tables["rules"] != want:
			t.Errorf("%s: %d entries, want %d", annotation, index.Layout().Tables["rules"], want)
		}
	}
}

func TestParseRejectsReserveBeyondSize(t *testing.T) {
	for reserve, fits := range map[int]bool{200: true, 201: false} {
		const text = `{"tables": [{"preamble": {"name": "a.rules", "annotations": ["@capacity(800)", "@reserve(%d)"]}, "size": "1000"}]}`
		index, err := p4info.Parse(fmt.Appendf(nil, text, reserve))
		if (err == nil) != fits || fits && index.Layout().Reserve["rules"] != reserve {
			t.Errorf("a reserve of %d: %v", reserve, err)
		}
	}
}
