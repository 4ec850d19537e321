package cli

import (
	"fmt"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/p4"
)

// version is set by the linker in a packaged build; see mk/dist.mk.
var version string

// getReleaseName falls back to the version that the go command stamps.
func getReleaseName() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func formatVersion() string {
	return fmt.Sprintf("psfpd %s\npipeline %s\n", getReleaseName(), p4.Hash())
}

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the release and the pipeline's hash",
		Args:  requireArgs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprint(cmd.OutOrStdout(), formatVersion())
			return err
		},
	}
}
