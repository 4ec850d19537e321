package cli

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/psfpd/psfpd/internal/cli/settings"
	"github.com/psfpd/psfpd/internal/southbound/tofino"
)

// agentSettings is the settings file of serve, for a command that uses some of its values.
type agentSettings struct {
	path string
	// flags and serve are the flags of serve, as the file sets them. They are nil until it is
	// loaded.
	flags *pflag.FlagSet
	serve *serveFlags
}

func addAgentSettingsFlag(cmd *cobra.Command, subject string) *agentSettings {
	s := new(agentSettings)
	cmd.Flags().StringVar(&s.path, settings.FileFlag, "", "read "+subject+" from the settings `FILE` of \"psfpd serve\"")
	markSingle(cmd.Flags(), settings.FileFlag)
	return s
}

// load reads the file, if there is one, and rejects it if serve would.
func (s *agentSettings) load(cmd *cobra.Command) error {
	if s.path == "" || s.flags != nil {
		return nil
	}
	serve := new(cobra.Command)
	s.serve, s.flags = newServeFlags(serve), serve.Flags()
	err := settings.Load(s.path, s.flags)
	if err != nil {
		cmd.PrintErrln(err)
		return errReported
	}
	return nil
}

// lookupValue returns the file's value for a flag of serve, or nil.
func (s *agentSettings) lookupValue(name string) pflag.Value {
	if s.flags == nil || !s.flags.Changed(name) {
		return nil
	}
	return s.flags.Lookup(name).Value
}

// lookupString is lookupValue for a string flag. It returns "" if the file does not set the flag.
func (s *agentSettings) lookupString(name string) string {
	if v := s.lookupValue(name); v != nil {
		return v.String()
	}
	return ""
}

// getTimerSetup returns a Tofino's setup with the file's tick and timers, which bound its cycles.
func (s *agentSettings) getTimerSetup() tofino.Setup {
	if s.serve == nil {
		return tofino.Setup{}
	}
	return tofino.Setup{Tick: s.serve.tofino.setup.Tick, Timers: s.serve.tofino.setup.Timers}
}
