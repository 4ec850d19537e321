package main

import (
	"fmt"
	"slices"
	"strings"

	goyang "github.com/openconfig/goyang/pkg/yang"

	"github.com/psfpd/psfpd/yang"
)

// module is a parsed module.
type module struct {
	yang.Module
	root *statement
	// imports gives the module of each prefix, its own included.
	imports map[string]*module
}

// statement is a YANG statement. Prefixes in arg are resolved in module. Typedefs and
// groupings are looked up in parent and its ancestors.
type statement struct {
	keyword, arg  string
	substatements []*statement
	parent        *statement
	module        *module
}

// readModules parses all modules in dir, omitting their documentation statements.
func readModules(dir string) ([]*module, error) {
	var modules []*module
	byName := map[string]*module{}
	for _, info := range yang.Modules() {
		text, err := info.ReadText(dir)
		if err != nil {
			return nil, err
		}
		parsed, err := goyang.Parse(string(text), info.FileName())
		if err != nil {
			return nil, err
		}
		m := &module{Module: info}
		m.root, m.imports = m.convertStatement(parsed[0], nil), map[string]*module{info.Prefix: m}
		modules, byName[m.Name] = append(modules, m), m
	}
	for _, m := range modules {
		for _, i := range m.root.findAll("import") {
			if m.imports[i.lastArg("prefix")] = byName[i.arg]; byName[i.arg] == nil {
				return nil, fmt.Errorf("%s imports %s, which the manifest lacks", m.Name, i.arg)
			}
		}
	}
	return modules, nil
}

func (m *module) convertStatement(from *goyang.Statement, parent *statement) *statement {
	s := &statement{keyword: from.Keyword, arg: from.Argument, parent: parent, module: m}
	for _, sub := range from.SubStatements() {
		switch sub.Keyword {
		case "description", "reference", "error-message", "contact", "organization":
		default:
			s.substatements = append(s.substatements, m.convertStatement(sub, s))
		}
	}
	return s
}

// findAll returns the substatements that have one of the keywords.
func (s *statement) findAll(keywords ...string) []*statement {
	return slices.DeleteFunc(slices.Clone(s.substatements), func(sub *statement) bool {
		return !slices.Contains(keywords, sub.keyword)
	})
}

// findArgs returns the arguments of the substatements with that keyword.
func (s *statement) findArgs(keyword string) (args []string) {
	for _, sub := range s.findAll(keyword) {
		args = append(args, sub.arg)
	}
	return args
}

// lastArg returns the argument of the last substatement with keyword, so that one added by a
// refine or a deviation takes precedence.
func (s *statement) lastArg(keyword string) string {
	if args := s.findArgs(keyword); len(args) > 0 {
		return args[len(args)-1]
	}
	return ""
}

// resolveName splits name, which occurs in s, into its module and its local name.
func (s *statement) resolveName(name string) (*module, string) {
	if prefix, local, ok := strings.Cut(name, ":"); ok {
		return s.module.imports[prefix], local
	}
	return s.module, name
}

// findDefinition returns the typedef, grouping or identity that s names, or nil.
func (s *statement) findDefinition(keyword string) *statement {
	m, name := s.resolveName(s.arg)
	scope := s
	if m != s.module {
		scope = m.root
	}
	for ; scope != nil; scope = scope.parent {
		for _, d := range scope.findAll(keyword) {
			if d.arg == name {
				return d
			}
		}
	}
	return nil
}

// qualifiedName returns "module:name" for a definition.
func (s *statement) qualifiedName() string { return s.module.Name + ":" + s.arg }
