package cli

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// usageError is an error in the command line.
type usageError struct{ error }

// usagef returns a usage error that a command detects only once it runs.
func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// requireArgs accepts from minCount to maxCount arguments. Its errors show the command's synopsis.
func requireArgs(minCount, maxCount int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		synopsis := cmd.Root().Name() + " " + cmd.Use
		switch {
		case len(args) < minCount:
			return fmt.Errorf("an argument is missing; the form is %q", synopsis)
		case len(args) > maxCount:
			return fmt.Errorf("%q is an argument too many; the form is %q", args[maxCount], synopsis)
		case slices.Contains(args, ""):
			return fmt.Errorf("an argument is empty; the form is %q", synopsis)
		}
		return nil
	}
}

// rejectEmptyFlags rejects a flag with an empty value, which an unset shell variable produces. It
// would be treated as an omitted flag, and so disable TLS or select another agent.
func rejectEmptyFlags(flags *pflag.FlagSet) error {
	var errs []error
	flags.Visit(func(f *pflag.Flag) {
		list, repeats := f.Value.(pflag.SliceValue)
		if f.Value.Type() == "string" && f.Value.String() == "" || repeats && slices.Contains(list.GetSlice(), "") {
			errs = append(errs, fmt.Errorf("--%s has an empty value", f.Name))
		}
	})
	return errors.Join(errs...)
}

// singleValue is the value of a flag that must not get a second value.
type singleValue struct {
	pflag.Value
	isSet bool
}

func (s *singleValue) Set(text string) error {
	// Shell completion parses a command line twice.
	if s.isSet && text != s.String() {
		return fmt.Errorf("%q is already given, and only one can be", s.String())
	}
	s.isSet = true
	return s.Value.Set(text)
}

// markSingle makes the named flags reject a second value. It is for flags that a user might expect
// to be repeatable.
func markSingle(flags *pflag.FlagSet, names ...string) {
	for _, name := range names {
		flag := flags.Lookup(name)
		flag.Value = &singleValue{Value: flag.Value}
	}
}

// validateBuiltinArgs makes an unknown help topic or shell a usage error. Cobra would print a help
// text and succeed.
func validateBuiltinArgs(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				_, _, err := root.Find(args)
				return err
			}
		case "completion":
			cmd.RunE = func(*cobra.Command, []string) error {
				return usagef("name a shell: bash, zsh, fish or powershell")
			}
		}
	}
}
