package cli

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/feature/shaping"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/dryrun"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

func newPlanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan [OLD] NEW",
		Short: "Show the table writes that a change would make",
		Long: `Show the table writes, in order, that take a switch from the configuration OLD,
or from the factory configuration, to NEW. Each file is merged over the factory
configuration, so what NEW lacks is removed. With --merge, NEW is an edit of OLD,
as "psfpd apply" would make it.`,
		Example: "  psfpd plan psfp.xml\n  psfpd plan old.xml new.xml\n  psfpd plan --merge psfp.xml edit.xml",
		Args:    requireArgs(1, 2),
	}
	d := newOfflineTargetFlags(cmd)
	merge := cmd.Flags().Bool("merge", false, "merge NEW over OLD")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *merge && len(args) < 2 {
			return usagef("--merge needs both OLD and NEW")
		}
		now, err := d.getCommitTime()
		if err != nil {
			return err
		}
		files, targets, err := d.readConfigsAndTargets(cmd, args...)
		if err != nil {
			return err
		}
		if len(targets) > 1 {
			return usagef("a plan for Tofino needs --profile")
		}
		return planRequest{d.ports, targets[0], now, *merge}.printPlan(cmd, files)
	}
	return cmd
}

// planRequest holds the parameters of a plan.
type planRequest struct {
	ports  []model.Port
	target dryrun.Target
	now    model.NetworkTime
	merge  bool
}

// printPlan prints the plan for the last file.
func (r planRequest) printPlan(cmd *cobra.Command, files []*configfile.File) error {
	last := len(files) - 1
	old, err := mergeConfigs(r.ports, files[:last]...)
	if err == nil {
		err = old.Err()
	}
	base := old
	if err == nil && !r.merge {
		base, err = dryrun.NewFactoryConfig(r.ports)
	}
	if err != nil {
		return err
	}
	next, err := dryrun.Merge(files[last], base)
	if err != nil {
		return err
	}
	plan, err := old.Plan(next, r.target, r.now)
	if err != nil {
		edited, editErr := dryrun.Merge(files[last], old)
		if !r.merge && next.Err() != nil && editErr == nil && edited.Err() == nil {
			return fmt.Errorf("%w\n%s:1: the file is valid as an edit of %s; give --merge to plan that",
				err, files[last].Name, files[0].Name)
		}
		return err
	}
	if from, to := bind.ReadTimeOffset(old.Stored), bind.ReadTimeOffset(next.Stored); from != to {
		if err := printLine(cmd, "First the time offset goes from %v to %v, in an update of Δ.", from, to); err != nil {
			return err
		}
	}
	description := describeShapings(old.Objects.Shapings, shaping.StateOf(plan.Next), r.now)
	if _, err := io.WriteString(cmd.OutOrStdout(), description); err != nil {
		return err
	}
	return writeSteps(cmd.OutOrStdout(), plan.Steps)
}

func writeSteps(w io.Writer, steps []pipeline.Step) error {
	// The buffer keeps an error for its Flush.
	out := bufio.NewWriter(w)
	writeLine := func(format string, args ...any) { _, _ = fmt.Fprintf(out, format+"\n", args...) }
	writes := 0
	for i, step := range steps {
		if step.Warning != "" {
			writeLine("warning: %s", step.Warning)
		}
		if step.Timers != nil {
			writeLine("step %d: %s", i+1, describeTimers(*step.Timers))
			continue
		}
		writeLine("step %d:", i+1)
		for _, update := range step.Updates {
			writeLine("  %s", update)
		}
		writes += len(step.Updates)
	}
	if len(steps) == 0 {
		writeLine("No table writes.")
	} else {
		writeLine("%s in %s.", formatCount(writes, "write"), formatCount(len(steps), "step"))
	}
	return out.Flush()
}

func describeTimers(timers []pipeline.Timer) string {
	if len(timers) == 0 {
		return "stop all timers"
	}
	descriptions := make([]string, len(timers))
	for i, t := range timers {
		descriptions[i] = fmt.Sprintf("timer %d (period=%d)", t.Slot, t.Period)
	}
	return "run " + strings.Join(descriptions, ", ")
}
