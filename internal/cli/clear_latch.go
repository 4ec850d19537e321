package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/internal/cli/client"
)

func newClearLatchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "clear-latch {filter|gate|meter NAME|ID | --all}",
		Short: "Clear the latches of a stream filter, a stream gate or a flow meter",
		Long: `Clear the latches that are set on one object of a running agent, or on all. NAME is
the object's description. "psfpd status" lists them. Naming an object with no latch set
is an error.`,
		Example:   "  psfpd clear-latch filter \"drive 1\"\n  psfpd clear-latch gate 1 --component br0/c0",
		ValidArgs: []string{"filter", "gate", "meter"},
	}
	agent := newConnectionFlags(cmd)
	all := cmd.Flags().Bool("all", false, "clear every latch that is set")
	component := cmd.Flags().String("component", "", "search only in this `BRIDGE/COMPONENT`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		namesObject := len(args) == 2 && slices.Contains(cmd.ValidArgs, args[0]) && args[1] != ""
		if *all && len(args) > 0 || !*all && !namesObject {
			return usagef("expected either filter, gate or meter with its name or id, or --all")
		}
		session, err := agent.dial(cmd)
		if err != nil {
			return err
		}
		defer session.Close()
		status, err := session.GetLatches()
		if err != nil {
			return err
		}
		switch reason := status.Switch.Error; {
		case !status.LatchesUnknown:
		case status.Switch.Target == "":
			return errors.New("this user can read no latch, no counter and not the switch's state; " +
				"see the rules in /nacm")
		case !status.Switch.Connected:
			return errors.New("the latches can't be read while the switch is down: " + reason)
		case !status.Switch.Primary:
			return errors.New("the latches can't be read: " + reason)
		default:
			return errors.New(reason)
		}
		if *component != "" && !slices.Contains(status.Components, *component) {
			return fmt.Errorf("the agent has no component %s; it has %s",
				*component, cmp.Or(strings.Join(status.Components, ", "), "none"))
		}
		latches := slices.DeleteFunc(status.Latches, func(l client.Latch) bool {
			otherComponent := *component != "" && *component != l.Bridge+"/"+l.Component
			return otherComponent || !*all && l.Object != args[0]
		})
		if !*all {
			latches = selectLatches(latches, args[1])
		}
		switch last := len(latches) - 1; {
		case last < 0 && *all:
			return printLine(cmd, "No latch is set.")
		case last < 0:
			return fmt.Errorf(`no latch is set on %s %s; "psfpd status" lists those that are`, args[0], args[1])
		case !*all && (latches[0].Bridge != latches[last].Bridge || latches[0].Component != latches[last].Component):
			return fmt.Errorf("both %s and %s are set; choose with --component", latches[0], latches[last])
		case !*all && latches[0].ID != latches[last].ID:
			return fmt.Errorf("both %s and %s are set; give the id", latches[0], latches[last])
		}
		if err := session.ClearLatches(latches); err != nil {
			return err
		}
		for _, l := range latches {
			if err := printLine(cmd, "Cleared %s.", l); err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}

// selectLatches returns the latches of the objects with an id, if text is a number, and
// else of those with that description.
func selectLatches(latches []client.Latch, text string) []client.Latch {
	id, err := strconv.ParseUint(text, 10, 32)
	return slices.DeleteFunc(latches, func(l client.Latch) bool {
		if err == nil {
			return l.ID != uint32(id)
		}
		return l.Description != text
	})
}
