package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/offline/capture"
)

func TestProgressIsHiddenUntilFirstDeadline(t *testing.T) {
	reader, err := capture.Open("../../examples/talkers.pcap")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = reader.Close() }()
	var out strings.Builder
	line := progressLine{out: &out, nextUpdate: time.Now().Add(time.Hour)}
	line.update(1, []*capture.Reader{reader})
	line.clear()
	if out.Len() > 0 {
		t.Errorf("a short run printed %q", &out)
	}
	line.nextUpdate = time.Time{}
	line.update(700, []*capture.Reader{reader})
	line.clear()
	if want := "\r700 frames, 100%\r                \r"; out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
}
