package cli

import (
	"fmt"
	"strings"
)

// filePairs is a flag that repeats, and whose value is KEY=FILE.
type filePairs struct {
	form string
	list []filePair
}

type filePair struct{ key, path string }

func (p *filePairs) Set(text string) error {
	key, path, _ := strings.Cut(text, "=")
	if key == "" || path == "" {
		return fmt.Errorf("expected %s", p.form)
	}
	p.list = append(p.list, filePair{key, path})
	return nil
}

func (p *filePairs) Type() string { return p.form }

func (*filePairs) String() string { return "" }

func (p *filePairs) listPaths() []string {
	paths := make([]string, len(p.list))
	for i, item := range p.list {
		paths[i] = item.path
	}
	return paths
}
