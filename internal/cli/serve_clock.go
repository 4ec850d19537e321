package cli

import (
	"github.com/spf13/pflag"

	"github.com/psfpd/psfpd/internal/cli/settings"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
)

// clockFlags select the source of network time, and what it is checked against.
type clockFlags struct{ name, ptp4lSocket string }

func newClockFlags(flags *pflag.FlagSet) *clockFlags {
	f := new(clockFlags)
	flags.StringVar(&f.name, "clock", hostclock.TAI, "network time: tai, a PTP hardware `CLOCK` such as /dev/ptp0, "+
		"or host for tai with no check against PTP")
	flags.StringVar(&f.ptp4lSocket, "ptp4l-socket", "",
		"the `PATH` of ptp4l's management socket (default linuxptp's own, in /var/run)")
	settings.MarkPaths(flags, "ptp4l-socket")
	return f
}

// resolve gives the demo the host's clock, by which its talkers send.
func (f *clockFlags) resolve(flags *pflag.FlagSet, isDemo bool) error {
	if isDemo && !flags.Changed("clock") && f.ptp4lSocket == "" {
		f.name = hostclock.Declared
	}
	if f.name == hostclock.Declared && f.ptp4lSocket != "" {
		return usagef("--clock host is not checked against PTP, so it can't have --ptp4l-socket")
	}
	return nil
}
