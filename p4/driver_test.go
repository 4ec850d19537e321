package p4

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/psfpd/psfpd/internal/pipeline/p4config"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
)

// These tests check the requirements of Tofino's driver that its compiler
// does not check.

func forEachProfile(t *testing.T, check func(t *testing.T, p4info []byte, info *p4config.P4Info)) {
	for _, profile := range Profiles() {
		t.Run(profile, func(t *testing.T) {
			p4info, _ := Tofino(profile)
			info := new(p4config.P4Info)
			if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(p4info, info); err != nil {
				t.Fatal(err)
			}
			check(t, p4info, info)
		})
	}
}

// The driver stores such a key shifted, and reads it back as it was written.
func TestNoKeyIsAFieldSlice(t *testing.T) {
	key := regexp.MustCompile(`([^\s{;][^{;\n]*?):\s+(exact|ternary|range|lpm|kind)\b`)
	wholeField := regexp.MustCompile(`^[\w.]+(\.isValid\(\))?$`)
	sources, err := filepath.Glob("*/*.p4")
	if err != nil {
		t.Fatal(err)
	}
	keys := 0
	for _, name := range sources {
		source, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		for _, found := range key.FindAllStringSubmatch(string(source), -1) {
			keys++
			expression := strings.TrimPrefix(found[1], "#define PORT_KEY ")
			if !wholeField.MatchString(expression) && !strings.HasPrefix(expression, "//") {
				t.Errorf("%s: the key %s is not a whole field", name, expression)
			}
		}
	}
	if keys < 40 {
		t.Errorf("only %d keys were found", keys)
	}

	// The compiler may also put a slice in place of a variable.
	var program struct {
		Pipelines []struct {
			Tables []struct {
				Name string
				Key  []struct {
					Name string
					Mask *string
				}
			}
		}
	}
	if err := json.Unmarshal(readFile("v1model.json"), &program); err != nil {
		t.Fatal(err)
	}
	for _, pipeline := range program.Pipelines {
		for _, table := range pipeline.Tables {
			for _, key := range table.Key {
				if key.Mask != nil {
					t.Errorf("table %s: key %s is compiled with the mask %s", table.Name, key.Name, *key.Mask)
				}
			}
		}
	}
}

// The driver's Python shell makes functions with an argument for each key and
// parameter, beside these of its own. It does not start if one is duplicated.
func TestNoNameIsReservedByDriverShell(t *testing.T) {
	reserved := strings.Fields(`self handle pipe gress_dir prsr_id ttl_reset mod_flag regex table from_hw
		return_ent return_ents print_ent print_ents key_dict data_dict`)
	forEachProfile(t, func(t *testing.T, _ []byte, info *p4config.P4Info) {
		check := func(owner *p4config.Preamble, name string) {
			// The shell shortens a name to its last component.
			if slices.Contains(reserved, name[strings.LastIndexByte(name, '.')+1:]) {
				t.Errorf("%s: the name %s is reserved", owner.Name, name)
			}
		}
		for _, table := range info.Tables {
			for _, key := range table.MatchFields {
				check(table.Preamble, key.Name)
				if key.MatchType == p4config.MatchField_TERNARY {
					check(table.Preamble, key.Name+"_mask")
				}
			}
		}
		for _, action := range info.Actions {
			for _, parameter := range action.Params {
				check(action.Preamble, parameter.Name)
			}
		}
	})
}

func TestTablesHaveHeadroom(t *testing.T) {
	// Even a table of this many entries gets a whole SRAM block. The driver reserves
	// as many entries of each ternary table.
	const reservedEntries = 2
	forEachProfile(t, func(t *testing.T, p4info []byte, info *p4config.P4Info) {
		pipeline, err := p4rt.NewPipeline(p4info, nil)
		if err != nil {
			t.Fatal(err)
		}
		capacities := pipeline.Layout().Tables
		for _, table := range info.Tables {
			hashed, keyBits := true, 0
			for _, key := range table.MatchFields {
				hashed = hashed && key.MatchType == p4config.MatchField_EXACT
				keyBits += int(key.Bitwidth)
			}
			name := table.Preamble.Name
			capacity := int64(capacities[name[strings.LastIndexByte(name, '.')+1:]])
			isDirectIndexed := keyBits < 32 && table.Size >= 1<<keyBits
			// See BUCKET_LAYOUT.
			fillsCompletely := strings.HasSuffix(name, "_bucket") && slices.Contains(table.Preamble.Annotations, "@ways(7)")
			switch {
			case !hashed && table.Size < capacity+reservedEntries:
				t.Errorf("%s has a size of %d for %d entries; give it @capacity and TCAM_SIZE", name, table.Size, capacity)
			case hashed && !isDirectIndexed && !fillsCompletely && capacity > reservedEntries && table.Size < capacity+capacity/8:
				t.Errorf("%s has a size of %d for %d entries; give it @capacity and HASH_SIZE", name, table.Size, capacity)
			}
		}
	})
}

// The compiler may give such a field the bits of another, and not clear them. A
// port, and a multicast group, have a bit that indicates whether they were set.
func TestIntrinsicMetadataIsNotOverlaid(t *testing.T) {
	var sources []byte
	for _, name := range []string{"tna/ingress.p4", "tna/egress.p4", "tna/containers.p4"} {
		source, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		sources = append(sources, source...)
	}
	written := regexp.MustCompile(`\b(?:tm|deparser)\.(\w+) =`).FindAllSubmatch(sources, -1)
	if len(written) == 0 {
		t.Error("no field was found")
	}
	for _, found := range written {
		field := string(found[1])
		protected := regexp.MustCompile(`@pa_no_overlay\(.*\.` + field + `"\)`).Match(sources)
		if !protected && field != "ucast_egress_port" && !strings.HasPrefix(field, "mcast_grp_") {
			t.Errorf("%s needs @pa_no_overlay in tna/containers.p4", field)
		}
	}
}
