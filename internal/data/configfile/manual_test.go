package configfile_test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/testutil"
)

func readManualPage(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(testutil.ResolvePath(t, "docs", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestManualExamplesAreEquivalent(t *testing.T) {
	examples := regexp.MustCompile("(?s)```(?:xml|json)\n(.*?)```").FindAllStringSubmatch(readManualPage(t, "files.md"), -1)
	if len(examples) != 2 {
		t.Fatalf("found %d examples", len(examples))
	}
	base := newFactoryTree(t)
	if xml, json := mustApplyText(t, base, examples[0][1]), mustApplyText(t, base, examples[1][1]); xml == base ||
		!xml.Equal(json) {
		t.Errorf("the XML gives\n%sand the JSON\n%s", xml, json)
	}
}

func TestManualListsEveryWritableNode(t *testing.T) {
	words := regexp.MustCompile(`[\w-]+`).FindAllString(readManualPage(t, "yang.md"), -1)
	schema.Root().Walk(func(s *schema.Node) {
		if !s.Config || s.Parent == nil || strings.HasPrefix(s.Path(), "/nacm") {
			return
		}
		for _, name := range append([]string{s.Name}, s.Unsupported...) {
			if !slices.Contains(words, name) {
				t.Errorf("docs/yang.md does not name %s, at %s", name, s.Path())
			}
		}
	})
}
