// Package builtin constructs the targets that run the programs embedded in package p4.
package builtin

import (
	"fmt"
	"strings"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/p4info"
	"github.com/psfpd/psfpd/p4"
)

// NewTarget returns a target of the given kind. For pipeline.Tofino, profile selects the
// program and ports must have their recirculation ports. Other kinds ignore profile.
func NewTarget(kind pipeline.Kind, profile string, ports []model.Port) (pipeline.Target, error) {
	text, _ := p4.Software()
	if kind == pipeline.Tofino {
		var ok bool
		if text, ok = p4.Tofino(profile); !ok {
			return pipeline.Target{}, fmt.Errorf("there is no Tofino profile %q; the profiles are %s",
				profile, strings.Join(p4.Profiles(), ", "))
		}
	}
	index, err := p4info.Parse(text)
	if err != nil {
		return pipeline.Target{}, err
	}
	return pipeline.NewTarget(kind, index.Layout(), ports), nil
}
