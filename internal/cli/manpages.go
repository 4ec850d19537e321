package cli

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"
)

func newManpagesCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "manpages DIR",
		Short:  "Write a man page for each command",
		Hidden: true,
		Args:   requireArgs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o777); err != nil {
				return err
			}
			root := newRootCommand()
			convertHelpToMarkdown(root)
			header := &doc.GenManHeader{Section: "1", Source: "psfpd", Manual: "psfpd manual"}
			return doc.GenManTree(root, header, args[0])
		},
	}
}

// convertHelpToMarkdown prepares the help texts for the generator, which parses them as Markdown.
// It lists the flags itself, because the generator shows a default in place of the argument.
func convertHelpToMarkdown(cmd *cobra.Command) {
	special := regexp.MustCompile("[\\\\`*_<>\\[]")
	escape := func(text string) string { return special.ReplaceAllString(text, `\$0`) }
	var page strings.Builder
	page.WriteString(escape(cmp.Or(cmd.Long, cmd.Short+".")) + "\n")
	if cmd.HasSubCommands() {
		page.WriteString("\n# COMMANDS\n")
	}
	for _, sub := range cmd.Commands() {
		if !sub.Hidden {
			fmt.Fprintf(&page, "\n**%s**\n: %s\n", sub.Name(), escape(sub.Short))
		}
		convertHelpToMarkdown(sub)
	}
	page.WriteString("\n# OPTIONS\n")
	cmd.InitDefaultHelpFlag()
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		argument, usage := pflag.UnquoteUsage(f)
		term := "**--" + f.Name + "**"
		if f.Shorthand != "" {
			term = "**-" + f.Shorthand + "**, " + term
		}
		switch {
		case argument != "" && f.NoOptDefVal != "":
			term += escape("[=" + argument + "]")
			usage += " (alone, " + f.NoOptDefVal + ")"
		case argument != "":
			term += " *" + escape(argument) + "*"
		}
		if !slices.Contains([]string{"", "false", "0", "0s", "[]"}, f.DefValue) {
			usage += " (default " + f.DefValue + ")"
		}
		fmt.Fprintf(&page, "\n%s\n: %s\n", term, escape(usage))
		f.Hidden = true
	})
	cmd.Use, cmd.Long = cmd.Use+" [flags]", page.String()
}
