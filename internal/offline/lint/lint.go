// Package lint runs the features' lint rules, which find settings that are valid but
// probably errors.
package lint

import (
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/diagnostics"
)

// Check returns the warnings of features for a whole configuration. linkRate is that of
// ports in bit/s, or 0 if it is unknown.
func Check(features []plan.Feature, config *model.Change, ports []model.Port, linkRate uint64) []diagnostics.Warning {
	pass := &diagnostics.Pass{Config: config, Ports: ports, LinkRate: linkRate}
	for _, f := range features {
		if linter, ok := f.(diagnostics.Linter); ok {
			linter.LintConfig(pass)
		}
	}
	return pass.Warnings
}
