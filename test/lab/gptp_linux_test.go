package lab

import (
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/testutil"
)

func TestPTPSynchronizesThroughSwitchHost(t *testing.T) {
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin")
	testutil.RequireProgram(t, "ptp4l")
	runIsolated(t, func(t *testing.T) {
		const talker = "020000.fffe.000001"
		runLabScript(t, 0, "up")
		runLabScript(t, 0, "gptp")
		synchronized := regexp.MustCompile(`(?s)selected best master clock ` + talker + `.*(master offset|rms) `)
		var log []byte
		for deadline := time.Now().Add(testutil.Timeout); !synchronized.Match(log); time.Sleep(100 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("the listener does not synchronize to the talker:\n%s", log)
			}
			var err error
			log, err = os.ReadFile("/run/psfpd-lab/ptp4l-listener.log")
			testutil.Must(t, err)
		}
		if text := string(log); strings.Contains(text, "foreign master "+talker) || strings.Contains(text, "multiple peer") {
			t.Errorf("the talker's PTP frames reached the listener:\n%s", log)
		}
		runLabScript(t, 0, "down")
		expectLabRemoved(t)
	})
}
