// Package p4 holds the compiled forms of psfpd's P4 program. The sources are in
// its directory: core/ is shared, and v1model/ and tna/ adapt it to each architecture.
package p4

import (
	"embed"
	"io/fs"
	"strings"
)

//go:embed compiled
var compiled embed.FS

// Software returns the P4Info, as protobuf JSON, and the BMv2 JSON of the
// program that the embedded switch and BMv2 run.
func Software() (p4info, bmv2JSON []byte) {
	return readFile("v1model.p4info.json"), readFile("v1model.json")
}

// Profiles returns the names of the Tofino profiles.
func Profiles() []string {
	return []string{"null", "source-mac", "ip-exact", "ip-ternary"}
}

// Tofino returns the P4Info of a Tofino profile, as protobuf JSON.
func Tofino(profile string) (p4info []byte, ok bool) {
	p4info = readFile("tofino-" + profile + ".p4info.json")
	return p4info, p4info != nil
}

// Hash returns the SHA-256, in hex, of the sources of the software program.
func Hash() string {
	return strings.TrimSpace(string(readFile("v1model.sha256")))
}

// readFile returns nil for a file that does not exist.
func readFile(name string) []byte {
	data, err := fs.ReadFile(compiled, "compiled/"+name)
	if err != nil {
		return nil
	}
	return data
}
