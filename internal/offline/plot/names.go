package plot

import "github.com/psfpd/psfpd/internal/model"

// NameGates returns copies of gates, in which an empty description is replaced by the descriptions
// of the gate's filters.
func NameGates(gates []*model.Gate, filters []*model.Filter) []*model.Gate {
	names := map[model.Ref][]string{}
	for _, f := range filters {
		gate := model.Ref{Component: f.Component, ID: f.Gate}
		names[gate] = append(names[gate], f.Description)
	}
	named := make([]*model.Gate, len(gates))
	for i, g := range gates {
		named[i] = new(*g)
		if g.Description == "" {
			named[i].Description = model.JoinNames(names[g.Ref])
		}
	}
	return named
}
