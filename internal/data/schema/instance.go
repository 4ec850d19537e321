package schema

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Instance is an instance-identifier, or a node-instance-identifier of NACM,
// which may leave keys out and use $USER for one. The root is the empty one.
type Instance []InstanceStep

// InstanceStep is a node with the keys that are given for it.
type InstanceStep struct {
	Node *Node
	Keys []InstanceKey
}

// InstanceKey is a predicate. For a leaf-list, Leaf is the leaf-list itself.
type InstanceKey struct {
	Leaf *Node
	// Text is canonical. It is empty if User is set.
	Text string
	User bool
}

var (
	instanceStep = regexp.MustCompile(`^\s*/\s*(?:([\w.-]+):)?([\w.-]+)`)
	instanceKey  = regexp.MustCompile(`^\s*\[\s*(?:([\w.-]+):)?([\w.-]+)\s*=\s*('[^']*'|"[^"]*"|\$USER|\d+)\s*\]`)
)

// ParseInstance reads a path that starts at n, the root. Its error is a phrase,
// like that of Type.Parse.
func (n *Node) ParseInstance(text string, prefixes Prefixes) (Instance, error) {
	text = strings.TrimSpace(text)
	if text == "/" {
		return nil, nil
	}
	var path Instance
	for at := n; text != "" || path == nil; {
		match := instanceStep.FindStringSubmatch(text)
		if match == nil {
			return nil, errors.New("is not a path such as /if:interfaces/if:interface[if:name='eth0']")
		}
		var err error
		at, err = at.resolveChild(match[1], match[2], prefixes)
		if err != nil {
			return nil, err
		}
		step := InstanceStep{Node: at}
		for {
			text = text[len(match[0]):]
			match = instanceKey.FindStringSubmatch(text)
			if match == nil {
				break
			}
			if err := step.addKey(match[1], match[2], match[3], prefixes); err != nil {
				return nil, err
			}
		}
		path = append(path, step)
	}
	return path, nil
}

// resolveChild matches by name alone if prefix is absent or, in XML, undeclared.
func (n *Node) resolveChild(prefix, name string, prefixes Prefixes) (*Node, error) {
	child := n.Child(name)
	if child == nil {
		return nil, fmt.Errorf("names %.64s, which is not a supported node there%s", name, n.SuggestChild(name))
	}
	mismatch := prefix != "" && prefix != child.ModuleName
	if prefixes != nil && prefix != "" {
		namespace, declared := prefixes.Lookup(prefix)
		mismatch = declared && namespace != child.Module.Namespace
	}
	if mismatch {
		return nil, fmt.Errorf("gives %s a prefix that is not bound to its module, %s", name, child.ModuleName)
	}
	return child, nil
}

// SuggestChild is FormatSuggestion for the names of n's children.
func (n *Node) SuggestChild(input string) string {
	names := make([]string, len(n.Children))
	for i, c := range n.Children {
		names[i] = c.Name
	}
	return FormatSuggestion(input, names)
}

func (s *InstanceStep) addKey(prefix, name, literal string, prefixes Prefixes) (err error) {
	key := InstanceKey{Leaf: s.Node, User: literal == "$USER"}
	if name != "." || s.Node.Kind != LeafList {
		key.Leaf, err = s.Node.resolveChild(prefix, name, prefixes)
		if err != nil {
			return err
		}
		if !key.Leaf.IsKey() {
			return fmt.Errorf("tests %s, which is not a key", name)
		}
	}
	if slices.ContainsFunc(s.Keys, func(k InstanceKey) bool { return k.Leaf == key.Leaf }) {
		return fmt.Errorf("tests %s twice", name)
	}
	if literal[0] == '"' || literal[0] == '\'' {
		literal = literal[1 : len(literal)-1]
	}
	if !key.User {
		v, err := key.Leaf.Type.Parse([]byte(literal), prefixes)
		if err != nil {
			return fmt.Errorf("has a value for %s that %w", key.Leaf.Name, err)
		}
		key.Text = key.Leaf.Type.Format(v)
	}
	s.Keys = append(s.Keys, key)
	return nil
}

// String returns the path in the form of RFC 7951.
func (p Instance) String() string {
	return p.formatPath((*Node).QualifiedName, func(k InstanceKey) string { return k.Text })
}

// XPath returns the path in XML form, and the modules whose prefixes must be declared for it.
func (p Instance) XPath() (expr string, modules []*Module) {
	prefixed := func(m *Module, name string) string {
		if !slices.Contains(modules, m) {
			modules = append(modules, m)
		}
		return m.Prefix + ":" + name
	}
	expr = p.formatPath(func(n *Node) string { return prefixed(n.Module, n.Name) }, func(k InstanceKey) string {
		module, name, ok := strings.Cut(k.Text, ":")
		if ok && k.Leaf.Type.Base == Identityref && ModuleByName(module) != nil {
			return prefixed(ModuleByName(module), name)
		}
		return k.Text
	})
	return expr, modules
}

func (p Instance) formatPath(name func(*Node) string, value func(InstanceKey) string) string {
	if len(p) == 0 {
		return "/"
	}
	var b strings.Builder
	for _, step := range p {
		b.WriteString("/" + name(step.Node))
		for _, k := range step.Keys {
			key, literal := ".", "$USER"
			if k.Leaf != step.Node {
				key = name(k.Leaf)
			}
			if !k.User {
				literal = quoteLiteral(value(k))
			}
			// XPath cannot quote a value that has both kinds of quote, so the path then
			// denotes the entire list.
			if literal != "" {
				b.WriteString("[" + key + "=" + literal + "]")
			}
		}
	}
	return b.String()
}

func quoteLiteral(text string) string {
	for _, q := range []string{"'", `"`} {
		if !strings.Contains(text, q) {
			return q + text + q
		}
	}
	return ""
}
