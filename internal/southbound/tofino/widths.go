package tofino

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/p4config"
)

// compilerContext is the part of context.json that gives the driver the layout of an entry's
// keys and parameters.
type compilerContext struct {
	Tables []contextTable `json:"tables"`
}

type contextTable struct {
	Name    string          `json:"name"`
	Type    string          `json:"table_type"`
	Keys    []contextField  `json:"match_key_fields"`
	Actions []contextAction `json:"actions"`
}

type contextAction struct {
	Name       string         `json:"name"`
	Parameters []contextField `json:"p4_parameters"`
}

type contextField struct {
	Name     string `json:"name"`
	Position int    `json:"position"`
	Width    int32  `json:"bit_width"`
	// FullWidth is that of the field of which a key is a slice.
	FullWidth int32 `json:"bit_width_full"`
}

// checkWidths rejects a program whose entries the driver would corrupt. Its server packs keys
// and parameters by the widths of the P4Info, the rest of it unpacks them by those of
// context.json, and reading back reverses the error.
func checkWidths(info *p4config.P4Info, text []byte) error {
	var compiled compilerContext
	if err := json.Unmarshal(text, &compiled); err != nil {
		return fmt.Errorf("%w: it is not as the compiler writes it: %w", device.ErrWrongPipeline, err)
	}
	actions := map[string]*p4config.Action{}
	for _, a := range info.Actions {
		actions[a.GetPreamble().GetName()] = a
	}
	for _, t := range compiled.Tables {
		i := slices.IndexFunc(info.Tables, func(o *p4config.Table) bool { return o.GetPreamble().GetName() == t.Name })
		if t.Type != "match" || i < 0 {
			continue
		}
		err := t.checkKeys(info.Tables[i].MatchFields)
		for _, a := range t.Actions {
			if err == nil && actions[a.Name] != nil {
				err = a.checkParameters(actions[a.Name].Params)
			}
		}
		if err != nil {
			return fmt.Errorf("%w: table %s: %w, so the driver would write incorrect entries and read them back as correct; "+
				"compile this release's program with `make p4-tofino`, and copy its whole directory",
				device.ErrWrongPipeline, t.Name, err)
		}
	}
	return nil
}

func (t contextTable) checkKeys(keys []*p4config.MatchField) error {
	for position, key := range keys {
		i := slices.IndexFunc(t.Keys, func(f contextField) bool { return f.Position == position })
		if i < 0 {
			return fmt.Errorf("key %s is only in the P4Info", key.Name)
		}
		if width := t.Keys[i].FullWidth; width != key.Bitwidth {
			return fmt.Errorf("key %s has %d bits here and %d in the P4Info", key.Name, width, key.Bitwidth)
		}
	}
	if i := slices.IndexFunc(t.Keys, func(f contextField) bool { return f.Position >= len(keys) }); i >= 0 {
		return fmt.Errorf("key %s is not in the P4Info", t.Keys[i].Name)
	}
	return nil
}

func (a contextAction) checkParameters(parameters []*p4config.Action_Param) error {
	if len(a.Parameters) != len(parameters) {
		return fmt.Errorf("action %s has %d parameters here and %d in the P4Info",
			a.Name, len(a.Parameters), len(parameters))
	}
	for i, parameter := range parameters {
		if width := a.Parameters[i].Width; width != parameter.Bitwidth {
			return fmt.Errorf("parameter %s of action %s has %d bits here and %d in the P4Info",
				parameter.Name, a.Name, width, parameter.Bitwidth)
		}
	}
	return nil
}
