// Package diagnostics defines the interface between the features' lint rules and their
// driver, and the rules that several features share. It is not a stable API.
package diagnostics

import (
	"fmt"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/model"
)

// Linter is a plan.Feature that has lint rules.
type Linter interface {
	// LintConfig adds the feature's warnings to pass, in time linear in the number of objects.
	LintConfig(pass *Pass)
}

// Warning reports a setting that is valid but probably an error.
type Warning struct {
	Object model.Object
	// Node is the path of the offending node below Object, or empty.
	Node    string
	Message string
}

func (w Warning) String() string { return fmt.Sprintf("%s: %s", w.Object, w.Message) }

// Pass holds the input and the output of the lint rules.
type Pass struct {
	// Config is a whole configuration.
	Config *model.Change
	Ports  []model.Port
	// LinkRate is that of Ports in bit/s, or 0 if it is unknown.
	LinkRate uint64
	Warnings []Warning
}

// Warnf adds a warning for node, which is a path below o or empty.
func (p *Pass) Warnf(o model.Object, node, format string, args ...any) {
	p.Warnings = append(p.Warnings, Warning{o, node, fmt.Sprintf(format, args...)})
}

// FormatIDs returns the distinct ids in ascending order, after the singular or the plural
// noun. It modifies ids.
func FormatIDs(singular, plural string, ids []uint32) string {
	slices.Sort(ids)
	ids = slices.Compact(ids)
	if len(ids) == 1 {
		return fmt.Sprintf("%s %d", singular, ids[0])
	}
	const maxCount = 8
	var items []string
	for _, id := range ids[:min(len(ids), maxCount)] {
		items = append(items, fmt.Sprint(id))
	}
	if len(ids) > maxCount {
		items = append(items, fmt.Sprintf("%d more", len(ids)-maxCount))
	}
	return fmt.Sprintf("%s %s and %s", plural, strings.Join(items[:len(items)-1], ", "), items[len(items)-1])
}
