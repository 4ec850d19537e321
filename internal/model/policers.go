package model

import "errors"

// FindPolicers returns the component that polices each of ports under a whole configuration.
// It is zero if none does, and if the assignment is rejected.
func (c *Change) FindPolicers(ports []Port) ([]Component, error) {
	policers := make([]Component, len(ports))
	if c.Topology == nil {
		return policers, nil
	}
	hasFilters := map[Component]bool{}
	for _, f := range c.Filters {
		hasFilters[f.Component] = true
	}
	errs := make([]error, len(ports))
	for i, p := range ports {
		policers[i], errs[i] = c.Topology.FindPolicer(p.Name, ports, func(c Component) bool { return hasFilters[c] })
	}
	return policers, errors.Join(errs...)
}
