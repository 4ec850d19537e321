// Command generator writes the ygot structs, their codecs and the runtime schema
// from the YANG modules of the manifest. `make gen` runs it.
package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"

	"github.com/psfpd/psfpd/internal/data/schema"
)

func main() {
	schemas := flag.String("schemas", "", "the directory that `psfpd schemas` has filled")
	root := flag.String("root", ".", "the root of the checkout")
	flag.Parse()
	if err := writeFiles(*schemas, *root); err != nil {
		fmt.Fprintln(os.Stderr, "generator:", err)
		os.Exit(1)
	}
}

func writeFiles(schemas, root string) error {
	files, err := generateFiles(schemas)
	if err != nil {
		return err
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(root, name), content, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// generateFiles returns the generated files by their paths in the checkout.
func generateFiles(schemas string) (map[string][]byte, error) {
	modules, err := readModules(schemas)
	if err != nil {
		return nil, err
	}
	compiled, err := compileSchema(modules)
	if err != nil {
		return nil, fmt.Errorf("compile the schema: %w", err)
	}
	structs, err := generateStructs(modules)
	if err != nil {
		return nil, fmt.Errorf("generate the structs: %w", err)
	}
	declared, err := readDeclarations(structs)
	if err != nil {
		return nil, fmt.Errorf("read the structs: %w", err)
	}
	set, err := schema.Parse(compiled)
	if err != nil {
		return nil, err
	}
	codec, err := generateCodec(set.Root, declared)
	if err != nil {
		return nil, fmt.Errorf("generate the codecs: %w", err)
	}
	short, err := generateAliases(declared)
	if err != nil {
		return nil, fmt.Errorf("generate the aliases: %w", err)
	}
	return map[string][]byte{
		"internal/data/schema/served.json": compiled,
		"gen/structs.go":                   structs,
		"gen/codec.go":                     codec,
		"gen/aliases.go":                   short,
	}, nil
}
