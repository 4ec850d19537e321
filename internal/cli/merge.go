package cli

import (
	"errors"
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/offline/dryrun"
)

// prepareMerge returns the change that applies file over the running configuration. It
// rejects a merge that keeps list entries that the file appears to omit. Other errors are
// left to the agent, which knows its target and the data that access control hides.
func prepareMerge(session *client.Session, file *configfile.File) (preparedChange, error) {
	running, readErr := session.GetRunning()
	steps, stepsErr := file.ApplySteps(running)
	if readErr != nil && slices.ContainsFunc(steps, func(s configfile.Step) bool { return s.File.Derived }) {
		return preparedChange{}, fmt.Errorf("find the streams that %s replaces: %w", file.Name, readErr)
	}
	if errs := dryrun.FindRetainedEntries(steps); len(errs) > 0 {
		return preparedChange{}, file.LocateErrors(errs)
	}
	var change preparedChange
	for _, step := range steps {
		change.edits = append(change.edits, client.Edit{DefaultOperation: step.File.Default, Config: string(step.XML())})
	}
	var base *dryrun.Config
	err := readErr
	if err == nil {
		change.before, change.after = running, steps[len(steps)-1].After
		base, err = readBase(session, running)
	}
	if err != nil {
		change.warnings = []string{fmt.Sprintf("%s: warning: not checked for likely errors: %v", file.Position(1), err)}
	} else if merged, err := dryrun.MergeSteps(file, base, steps, stepsErr); err == nil && merged.Err() == nil {
		change.after, change.warnings = merged.Stored, merged.CollectFileWarnings()
	}
	return change, nil
}

// readBase returns running as a base for the warnings of check.
func readBase(session *client.Session, running datastore.Tree) (*dryrun.Config, error) {
	ports, err := session.GetPorts()
	if err != nil {
		return nil, err
	}
	base, err := dryrun.NewRunningConfig(running, ports)
	if err != nil {
		return nil, errors.New("this user may not read enough of the running configuration")
	}
	return base, nil
}
