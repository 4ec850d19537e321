package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/internal/cli/settings"
	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/dryrun"
	"github.com/psfpd/psfpd/internal/offline/replay"
	"github.com/psfpd/psfpd/p4"
)

// offlineTargetFlags holds the flags that describe the target for an offline command.
type offlineTargetFlags struct {
	portFlags         *offlinePortFlags
	kind, profile, at string
	recirculation     *settings.Pairs

	// ports are known once the files are read.
	ports []model.Port
}

func newOfflineTargetFlags(cmd *cobra.Command) *offlineTargetFlags {
	d := &offlineTargetFlags{portFlags: newOfflinePortFlags(cmd), recirculation: addRecirculateFlag(cmd)}
	flags := cmd.Flags()
	flags.StringVar(&d.kind, "target", "embedded", "the `KIND` of switch: embedded, bmv2 or tofino")
	flags.StringVar(&d.profile, "profile", "",
		"select Tofino with the profile `NAME`: "+strings.Join(p4.Profiles(), ", "))
	flags.StringVar(&d.at, "at", "",
		"the network `TIME` of the commit, in nanoseconds or in seconds with a fraction (default now)")
	markSingle(flags, "target", "profile")
	for name, choices := range map[string][]string{"target": {"embedded", "bmv2", "tofino"}, "profile": p4.Profiles()} {
		// This fails only for a flag that does not exist.
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	}
	return d
}

// readConfigsAndTargets reads the configurations, and returns them with the selected target, or
// with one Tofino target for each profile.
func (d *offlineTargetFlags) readConfigsAndTargets(
	cmd *cobra.Command, paths ...string,
) ([]*configfile.File, []dryrun.Target, error) {
	files, err := readConfigs(cmd, paths...)
	if err != nil {
		return nil, nil, err
	}
	d.ports, err = d.portFlags.resolve(cmd, files...)
	if err != nil {
		return nil, nil, err
	}
	targets, err := d.buildTargets(cmd)
	return files, targets, err
}

func (d *offlineTargetFlags) buildTargets(cmd *cobra.Command) ([]dryrun.Target, error) {
	pipeline := d.portFlags.settings.lookupString("pipeline")
	if d.kind == "tofino" || !cmd.Flags().Changed("target") && (d.profile != "" || pipeline != "") {
		return d.buildTofinoTargets(pipeline)
	}
	newTarget := dryrun.Embedded
	switch {
	case d.kind == "bmv2":
		newTarget = dryrun.BMv2
	case d.kind != "embedded":
		return nil, usagef("--target: expected embedded, bmv2 or tofino, not %q", d.kind)
	}
	if d.profile != "" || len(d.recirculation.List) > 0 {
		return nil, usagef("--profile and --recirculate are for --target tofino")
	}
	target, err := newTarget(d.ports)
	if err != nil {
		return nil, usageError{err}
	}
	return []dryrun.Target{target}, nil
}

// buildTofinoTargets uses the profile of --profile, or else the pipeline that the settings name.
func (d *offlineTargetFlags) buildTofinoTargets(pipeline string) ([]dryrun.Target, error) {
	ports, err := assignRecirculationPorts(d.ports, d.portFlags.resolveRecirculation(d.recirculation))
	if err != nil {
		return nil, err
	}
	setup := d.portFlags.settings.getTimerSetup()
	setup.Ports = ports
	profiles := p4.Profiles()
	if d.profile != "" {
		profiles = []string{d.profile}
	} else if pipeline != "" {
		target, err := dryrun.CompiledTofino(pipeline, setup)
		if err != nil {
			return nil, fmt.Errorf("the pipeline of %s: %w; give --profile to use a built-in one",
				d.portFlags.settings.path, err)
		}
		return []dryrun.Target{target}, nil
	}
	targets := make([]dryrun.Target, len(profiles))
	for i, profile := range profiles {
		targets[i], err = dryrun.Tofino(profile, setup)
		if err != nil {
			return nil, usageError{err}
		}
	}
	return targets, nil
}

// getCommitTime returns the time of the commit. It matters only for a base time in the future, so
// the host's UTC is accurate enough.
func (d *offlineTargetFlags) getCommitTime() (model.NetworkTime, error) {
	now := model.NetworkTime(time.Now().UnixNano())
	if d.at == "" {
		return now, nil
	}
	at, err := replay.ParseTimeSpec(d.at)
	if err != nil || at.Relative {
		return 0,
			usagef("--at: %q is not a time: write nanoseconds (1700000000002000000) or seconds (1700000000.002)", d.at)
	}
	return at.Time, nil
}
