// Command experiments repeats the experiments of the P4-PSFP paper on the embedded
// switch, in virtual time. It prints each result beside the paper's, draws each as
// SVG, and fails if one disagrees.
package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"text/tabwriter"
)

// A comparison is one measured result and the paper's.
type comparison struct {
	name, paper, measured string
	agrees                bool
}

// An outcome is the output of one experiment.
type outcome struct {
	comparisons []comparison
	chart       *chart
}

func main() {
	var r runner
	flag.StringVar(&r.configDir, "files", "examples/experiments", "the `directory` of the configurations")
	flag.BoolVar(&r.ticking, "ticking", false, "use timers that tick, as on Tofino")
	flag.BoolVar(&r.brief, "brief", false, "run only 4 ms of the congestion experiment, around the start of a cycle")
	plots := flag.String("plots", "docs/plots", "the `directory` for the plots")
	flag.Parse()
	if err := r.runAll(context.Background(), os.Stdout, *plots); err != nil {
		fmt.Fprintln(os.Stderr, "experiments:", err)
		os.Exit(1)
	}
}

func (r runner) runAll(ctx context.Context, out io.Writer, plots string) error {
	if err := os.MkdirAll(plots, 0o777); err != nil {
		return err
	}
	var errs []error
	for _, e := range []struct {
		name string
		run  func(context.Context) (outcome, error)
	}{{"meter", r.runMeterExperiment}, {"gate", r.runGateExperiment}, {"congestion", r.runCongestionExperiment}, {"schedule", r.runScheduleExperiment}} {
		o, err := e.run(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", e.name, err)
		}
		var plot bytes.Buffer
		path := filepath.Join(plots, e.name+".svg")
		errs = append(errs, o.chart.writeSVG(&plot), os.WriteFile(path, plot.Bytes(), 0o666), o.printTable(out, path))
		for _, f := range o.comparisons {
			if !f.agrees {
				errs = append(errs, fmt.Errorf("%s: %s: %s disagrees with the paper's %s", e.name, f.name, f.measured, f.paper))
			}
		}
	}
	return errors.Join(errs...)
}

func (o outcome) printTable(out io.Writer, plot string) error {
	text := fmt.Sprintf("%s (%s)\n  RESULT\tPAPER\tPSFPD\n", o.chart.title, plot)
	for _, f := range o.comparisons {
		text += fmt.Sprintf("  %s\t%s\t%s\n", f.name, f.paper, f.measured)
	}
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	_, err := fmt.Fprintf(table, "%s  %s\n\n", text, o.chart.caption)
	return errors.Join(err, table.Flush())
}
