package cli

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/internal/cli/settings"
	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/softswitch"
)

// offlinePortFlags holds the flags that specify the ports for an offline command.
type offlinePortFlags struct {
	explicit *settings.Ports
	settings *agentSettings
}

func newOfflinePortFlags(cmd *cobra.Command) *offlinePortFlags {
	return &offlinePortFlags{addPortFlag(cmd), addAgentSettingsFlag(cmd, "the switch and its ports")}
}

// resolve returns the ports of --port, or else those of --settings, or else those that
// the configurations list, or else the default ones.
func (p *offlinePortFlags) resolve(cmd *cobra.Command, files ...*configfile.File) ([]model.Port, error) {
	err := p.settings.load(cmd)
	if err != nil || cmd.Flags().Changed("port") {
		return p.explicit.List(), err
	}
	if ports, ok := p.settings.lookupValue("port").(*settings.Ports); ok {
		return ports.List(), nil
	}
	defaults := p.explicit.List()
	isNonDefault := func(name string) bool { return !slices.Contains(listPortNames(defaults), name) }
	first := slices.IndexFunc(files, func(f *configfile.File) bool {
		return slices.ContainsFunc(f.Interfaces(), isNonDefault)
	})
	if first < 0 || p.settings.path != "" {
		return defaults, nil
	}
	var names []string
	for _, f := range files {
		names = append(names, f.Interfaces()...)
	}
	ports := numberPorts(names, defaults)
	var descriptions []string
	for _, port := range ports {
		descriptions = append(descriptions, fmt.Sprintf("%s=%d", port.Name, port.Number))
	}
	cmd.PrintErrf("%s:%d: note: its interfaces are taken as the ports %s; "+
		"--port or --settings gives the switch's own\n",
		files[first].Name, files[first].Line(datastore.NewPath("/interfaces")), strings.Join(descriptions, " "))
	return ports, nil
}

// resolveRecirculation returns the pairs of --recirculate, or else those of the settings.
func (p *offlinePortFlags) resolveRecirculation(explicit *settings.Pairs) *settings.Pairs {
	if pairs, ok := p.settings.lookupValue("recirculate").(*settings.Pairs); ok && len(explicit.List) == 0 {
		return pairs
	}
	return explicit
}

func listPortNames(ports []model.Port) []string {
	names := make([]string, len(ports))
	for i, p := range ports {
		names[i] = p.Name
	}
	return names
}

// numberPorts numbers each port by the digits at the end of its name, if those are distinct, and
// otherwise from 0. If all names have the prefix of defaults, they are added to defaults.
func numberPorts(names []string, defaults []model.Port) []model.Port {
	trimDigits := func(name string) string { return strings.TrimRight(name, "0123456789") }
	if !slices.ContainsFunc(names, func(name string) bool { return trimDigits(name) != trimDigits(defaults[0].Name) }) {
		names = append(listPortNames(defaults), names...)
	}
	var byName, byOrder settings.Ports
	var nextNumber int
	numbered := true
	for _, name := range names {
		// A duplicate or invalid name is skipped.
		if nextNumber == softswitch.GeneratorPort || byOrder.Set(name+"="+strconv.Itoa(nextNumber)) != nil {
			continue
		}
		nextNumber++
		digits := name[len(trimDigits(name)):]
		number, err := strconv.Atoi(digits)
		numbered = numbered && err == nil && number < softswitch.GeneratorPort && byName.Set(name+"="+digits) == nil
	}
	if numbered {
		return byName.List()
	}
	return byOrder.List()
}
