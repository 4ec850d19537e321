package interp

import (
	"math"
	"slices"
)

// The keys of next_tables for a table whose hit or miss decides what follows.
const (
	onHit  = "__HIT__"
	onMiss = "__MISS__"
)

// step is a table or a conditional.
type step struct {
	label           label
	next            []string
	emit            func()
	entered, sorted bool
}

// control is a pipeline that is being compiled. The step "" is its end.
type control struct {
	*compiler
	steps map[string]*step
	order []*step
}

// compilePipeline emits the ingress or the egress, and returns the label of its start.
func (c *compiler) compilePipeline(name string) int {
	c.location = "pipeline " + name
	i := slices.IndexFunc(c.source.Pipelines, func(p pipelineJSON) bool { return p.Name == name })
	if i < 0 {
		c.failf("it is not declared")
	}
	p, g := &c.source.Pipelines[i], &control{compiler: c, steps: map[string]*step{}}
	g.steps[""] = &step{label: c.newLabel(), emit: func() { c.emitInstruction(instruction{op: OpStop}) }}
	for _, cond := range p.Conditionals {
		g.steps[cond.Name] = &step{label: c.newLabel(), next: []string{cond.False, cond.True}, emit: func() {
			c.location, c.temporaryCount = "conditional "+cond.Name, 0
			c.compileBranch(cond.Expression, false, g.steps[cond.False].label)
			c.emitJump(g.steps[cond.True].label)
		}}
	}
	for _, t := range p.Tables {
		s := &step{label: c.newLabel(), emit: func() { g.compileTable(&t) }}
		for _, next := range t.Next {
			s.next = append(s.next, next)
		}
		slices.Sort(s.next)
		g.steps[t.Name] = s
	}
	g.sortTopologically("")
	g.sortTopologically(p.Start)
	for _, s := range slices.Backward(g.order) {
		c.bindLabel(s.label)
		s.emit()
	}
	return int(g.steps[p.Start].label)
}

// sortTopologically lists each step after all that may follow it, so that in the reverse order
// most steps fall through to the next.
func (g *control) sortTopologically(name string) {
	s, ok := g.steps[name]
	switch {
	case !ok:
		g.failf("%s is neither a table nor a conditional", name)
	case s.sorted:
		return
	case s.entered:
		g.failf("%s is part of a loop", name)
	}
	s.entered = true
	for _, next := range s.next {
		g.sortTopologically(next)
	}
	s.sorted = true
	g.order = append(g.order, s)
}

func (g *control) findAction(id int) *actionJSON {
	i := slices.IndexFunc(g.source.Actions, func(a actionJSON) bool { return a.ID == id })
	if i < 0 {
		g.failf("action %d is not declared", id)
	}
	for _, p := range g.source.Actions[i].Params {
		if p.Bitwidth < 1 || p.Bitwidth > 64 {
			g.failf("parameter %s has %d bits; at most 64 are supported", p.Name, p.Bitwidth)
		}
	}
	return &g.source.Actions[i]
}

func (g *control) parseArguments(call callJSON) []uint64 {
	a := g.findAction(call.ID)
	if len(call.Data) != len(a.Params) {
		g.failf("action %s takes %d arguments", a.Name, len(a.Params))
	}
	args := make([]uint64, len(call.Data))
	for i, s := range call.Data {
		args[i] = truncateTo64Bits(g.parseLiteral(s)) & makeMask(a.Params[i].Bitwidth)
	}
	return args
}

func (g *control) compileTable(t *tableJSON) {
	g.location = "table " + t.Name
	if t.Type != "simple" || t.Ageing {
		g.failf("action profiles and idle timeouts are not supported")
	}
	run := func(a *actionJSON, fixed []uint64, outcome string) {
		g.compileAction(a, fixed)
		next, ok := t.Next[outcome]
		if !ok {
			next = t.Next[a.Name]
		}
		g.emitJump(g.steps[next].label)
	}
	// A table without a key always misses. p4c wraps each plain statement in one.
	if len(t.Key) > 0 {
		if len(g.tables) == maxTables {
			g.failf("at most %d tables are supported", maxTables)
		}
		spec := g.buildTableSpec(t)
		g.emitInstruction(instruction{op: OpApply, n: int32(len(g.tables))})
		g.tables = append(g.tables, spec)
		for i, id := range t.ActionIDs {
			start := g.newLabel()
			g.bindLabel(start)
			spec.Actions[i].address = int(start)
			run(g.findAction(id), nil, onHit)
		}
		miss := g.newLabel()
		g.bindLabel(miss)
		spec.miss = int(miss)
	}
	run(g.findAction(t.Default.ID), g.parseArguments(t.Default), onMiss)
}

func (g *control) buildTableSpec(t *tableJSON) *TableSpec {
	s := &TableSpec{
		Name: t.Name, Size: g.checkSize(t.Name, max(t.Size, len(t.Entries))), Counted: t.Counted,
		Constant: len(t.Entries) > 0,
	}
	for _, k := range t.Key {
		f := g.resolveTarget(&node{kind: "field", name: k.Target[0], field: k.Target[1]})
		key := Key{Width: f.width, slot: f.slot, mask: makeMask(f.width)}
		if k.Mask != "" {
			key.mask &= truncateTo64Bits(g.parseLiteral(k.Mask))
		}
		switch k.Match {
		case "exact":
		case "ternary":
			key.Kind = Ternary
		case "range":
			key.Kind = Range
		default:
			g.failf("the match kind %q is not supported", k.Match)
		}
		s.Keys = append(s.Keys, key)
	}
	if len(t.ActionIDs) > maxActions {
		g.failf("it has %d actions; at most %d are supported", len(t.ActionIDs), maxActions)
	}
	for _, id := range t.ActionIDs {
		a := g.findAction(id)
		action := Action{Name: a.Name}
		for _, p := range a.Params {
			action.Widths = append(action.Widths, p.Bitwidth)
		}
		s.Actions = append(s.Actions, action)
	}
	for _, counter := range g.source.Counters {
		s.Counted = s.Counted || counter.Direct && counter.Binding == t.Name
	}
	for _, m := range g.source.Meters {
		if m.Name == t.Meter && m.Direct && m.Rates == 2 {
			color := g.resolveTarget(&node{kind: "field", name: m.Result[0], field: m.Result[1]})
			s.Metered, s.meterOctets, s.color, s.colorMask = true, m.Type == "bytes", color.slot, makeMask(color.width)
		}
	}
	if t.Meter != "" && !s.Metered {
		g.failf("%s is not a direct meter with two rates", t.Meter)
	}
	if !s.computeLayout() {
		g.failf("its key is longer than %d words of 64 bits", maxKeyWords)
	}
	g.compileConstantEntries(t, s)
	return s
}

func (g *control) compileConstantEntries(t *tableJSON, s *TableSpec) {
	scratch := newTable(s)
	for _, source := range t.Entries {
		e := Entry{Action: slices.Index(t.ActionIDs, source.Call.ID), Args: g.parseArguments(source.Call)}
		if e.Action < 0 || len(source.Key) != len(s.Keys) {
			g.failf("an entry does not fit its keys or its actions")
		}
		for i, k := range source.Key {
			bits := func(text string) uint64 { return truncateTo64Bits(g.parseLiteral(text)) & makeMask(s.Keys[i].Width) }
			switch s.Keys[i].Kind {
			case Exact:
				e.Match = append(e.Match, Match{Value: bits(k.Key)})
			case Ternary:
				e.Match = append(e.Match, Match{bits(k.Key) & bits(k.Mask), bits(k.Mask)})
			case Range:
				e.Match = append(e.Match, Match{bits(k.Start), bits(k.End)})
			}
		}
		if s.HasPriority {
			// In the JSON the lowest number wins.
			e.Priority = math.MaxInt32 - max(source.Priority, 0)
		}
		if err := scratch.Insert(&e); err != nil {
			g.failf("a constant entry: %v", err)
		}
		s.entries = append(s.entries, e)
	}
}
