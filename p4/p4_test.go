package p4

import (
	"crypto/sha256"
	"encoding/hex"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

func hashSources(t *testing.T, architecture string) string {
	var names []string
	for _, dir := range []string{"core", architecture} {
		err := fs.WalkDir(os.DirFS("."), dir, func(name string, _ fs.DirEntry, err error) error {
			if path.Ext(name) == ".p4" {
				names = append(names, name)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	slices.Sort(names)
	sum := sha256.New()
	for _, name := range names {
		source, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		sum.Write(source)
	}
	return hex.EncodeToString(sum.Sum(nil))
}

func TestCompiledOutputMatchesSources(t *testing.T) {
	if Hash() != hashSources(t, "v1model") {
		t.Error("the P4 sources have changed: run `make p4`")
	}
	if strings.TrimSpace(string(readFile("tofino.sha256"))) != hashSources(t, "tna") {
		t.Error("the P4 sources have changed: run `make p4-tofino`")
	}
}

func TestEachProfileHasAP4Info(t *testing.T) {
	for _, profile := range Profiles() {
		if _, ok := Tofino(profile); !ok {
			t.Errorf("profile %s has no P4Info", profile)
		}
	}
	if _, ok := Tofino("other"); ok {
		t.Error("an unknown profile has a P4Info")
	}
}
