package script

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
)

// readManual returns the text of the README, the changelog and each page, by path.
func readManual(t *testing.T) map[string]string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(testutil.ResolvePath(t, "docs"), "*.md"))
	testutil.Must(t, err)
	if len(paths) == 0 {
		t.Fatal("found no page")
	}
	pages := map[string]string{}
	for _, path := range append(paths, testutil.ResolvePath(t, "README.md"), testutil.ResolvePath(t, "CHANGELOG.md")) {
		pages[path] = testutil.ReadFile(t, path)
	}
	return pages
}

// findSubmatches returns the first group of each match of expr in text.
func findSubmatches(expr, text string) []string {
	var groups []string
	for _, match := range regexp.MustCompile(expr).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

func removeCodeBlocks(page string) string {
	return regexp.MustCompile("(?ms)^```.*?^```$").ReplaceAllString(page, "")
}

// listAnchors returns the anchors that GitHub generates for the headings of page.
func listAnchors(page string) []string {
	punctuation := regexp.MustCompile(`[^\pL\pN _-]`)
	var names []string
	for _, heading := range findSubmatches(`(?m)^#+ (.*)$`, removeCodeBlocks(page)) {
		words := punctuation.ReplaceAllString(strings.ToLower(heading), "")
		names = append(names, strings.ReplaceAll(words, " ", "-"))
	}
	return names
}

func TestManualLinksResolve(t *testing.T) {
	pages := readManual(t)
	for path, page := range pages {
		for _, link := range findSubmatches(`\]\(([^)]+)\)`, removeCodeBlocks(page)) {
			if strings.Contains(link, "://") {
				continue
			}
			file, anchor, _ := strings.Cut(link, "#")
			target := path
			if file != "" {
				target = filepath.Join(filepath.Dir(path), file)
			}
			_, err := os.Stat(target)
			if err != nil {
				t.Errorf("%s links to %s: %v", filepath.Base(path), link, err)
			} else if anchor != "" && !slices.Contains(listAnchors(pages[target]), anchor) {
				t.Errorf("%s links to %s, and there is no such heading", filepath.Base(path), link)
			}
		}
	}
}

func TestREADMELinksToEveryPage(t *testing.T) {
	pages, readme := readManual(t), testutil.ResolvePath(t, "README.md")
	for path := range pages {
		relative, err := filepath.Rel(testutil.ResolvePath(t), path)
		testutil.Must(t, err)
		link := "(" + filepath.ToSlash(relative) + ")"
		if path != readme && !strings.Contains(pages[readme], link) {
			t.Errorf("README.md has no link %s", link)
		}
	}
}

func TestManualDocumentsEveryCommandAndFlag(t *testing.T) {
	var text string
	for _, page := range readManual(t) {
		text += page
	}
	help := func(command ...string) string {
		out, err := exec.Command(testutil.BuildBinary(t), append(command, "--help")...).Output()
		testutil.Must(t, err)
		return string(out)
	}
	commands := findSubmatches(`(?m)^  ([a-z-]+) +[A-Z]`, help())
	if !slices.Contains(commands, "serve") {
		t.Fatalf("found only the commands %q", commands)
	}
	flags := append(findSubmatches(`(--[a-z-]+)`, text), "--help")
	for _, command := range commands {
		if command != "help" && !regexp.MustCompile("(psfpd |`)"+command+`\b`).MatchString(text) {
			t.Errorf("the manual lacks psfpd %s", command)
		}
		for _, flag := range findSubmatches(`(?m)^ +(?:-\w, )?(--[a-z-]+)`, help(command)) {
			if !slices.Contains(flags, flag) {
				t.Errorf("the manual lacks %s of psfpd %s", flag, command)
			}
		}
	}
}
