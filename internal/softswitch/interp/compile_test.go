package interp_test

import (
	"encoding/json"
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/softswitch/interp"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

var mutationCount = flag.Int("damages", 200, "how many damaged programs to try")

// loadCompactSample returns the sample program with sorted keys and no spaces, and without its
// source_info.
func loadCompactSample(t *testing.T) (tree any, text string) {
	t.Helper()
	_, program := sample.LoadProgram()
	if err := json.Unmarshal(program, &tree); err != nil {
		t.Fatal(err)
	}
	walkJSON(tree, func(value any, _ func(any)) {
		if object, ok := value.(map[string]any); ok {
			delete(object, "source_info")
		}
	})
	return tree, string(encodeJSON(t, tree))
}

func encodeJSON(t *testing.T, tree any) []byte {
	t.Helper()
	text, err := json.Marshal(tree)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

// walkJSON visits each value below a JSON tree's root, with a function that replaces it.
func walkJSON(tree any, visit func(value any, replace func(any))) {
	switch tree := tree.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(tree)) {
			visit(tree[key], func(v any) { tree[key] = v })
			walkJSON(tree[key], visit)
		}
	case []any:
		for i := range tree {
			visit(tree[i], func(v any) { tree[i] = v })
			walkJSON(tree[i], visit)
		}
	}
}

func TestCompileRejectsUnsupportedFeatures(t *testing.T) {
	_, program := loadCompactSample(t)
	for _, c := range []struct{ old, new, substring string }{
		{`"op":"mark_to_drop"`, `"op":"truncate"`, `action Calculate.discard: the primitive "truncate" is not supported`},
		{`"op":"recirculate"`, `"op":"clone_egress_pkt_to_egress"`, `the primitive "clone_egress_pkt_to_egress"`},
		{`"op":"extract"`, `"op":"shift"`, `the primitive "shift"`},
		{`"op":"*"`, `"op":"/"`, `action Calculate.multiply: the operator "/"`},
		{`"type":"regular"`, `"type":"stack"`, `extraction into a stack`},
		{`"match_type":"ternary","name":"a"`, `"match_type":"lpm","name":"a"`, `table Calculate.rules: the match kind "lpm"`},
		{`"algo":"identity"`, `"algo":"crc32"`, `the hash algorithm "crc32"`},
		{`"type":"simple"`, `"type":"indirect"`, `action profiles`},
		{`"support_timeout":false`, `"support_timeout":true`, `idle timeouts`},
		{`"checksums":[]`, `"checksums":[{}]`, `checksums`},
		{`"extern_instances":[]`, `"extern_instances":[{}]`, `extern instances`},
		{`"header_unions":[]`, `"header_unions":[{}]`, `header unions`},
		{`["result",64,false]`, `["result",128,false]`, `field result has 128 bits`},
		{`"version":[2,`, `"version":[3,`, `format 2.x`},
	} {
		if !strings.Contains(program, c.old) {
			t.Fatalf("the sample has no %s", c.old)
		}
		if _, err := interp.Compile([]byte(strings.Replace(program, c.old, c.new, 1))); err == nil || !strings.Contains(err.Error(), c.substring) {
			t.Errorf("with %s: got %v, want %q", c.new, err, c.substring)
		}
	}
}

// A program is untrusted input. A corrupt one must be rejected or run, and never crash the switch.
func TestMutatedProgramDoesNotPanic(t *testing.T) {
	tree, _ := loadCompactSample(t)
	var values []any
	var setters []func(any)
	walkJSON(tree, func(value any, replace func(any)) { values, setters = append(values, value), append(setters, replace) })
	invalidValues := []any{nil, 0, -1, 1 << 20, "", "*", "0xFFFFFFFFFFFFFFFFFF", []any{}, map[string]any{}, true}
	random, ran := rand.New(rand.NewPCG(1, 2)), 0
	for range *mutationCount {
		i, mutation := random.IntN(len(setters)), invalidValues[random.IntN(len(invalidValues))]
		if random.IntN(2) == 0 {
			mutation = json.RawMessage(encodeJSON(t, values[min(max(i+random.IntN(200)-100, 0), len(values)-1)]))
		}
		setters[i](mutation)
		program, err := interp.Compile(encodeJSON(t, tree))
		if setters[i](values[i]); err != nil {
			continue
		}
		ran++
		machine := program.NewMachine()
		for operation := range sample.PopOption + 1 {
			// The only possible error is ErrLoop.
			_ = machine.Process(uint16(operation%2*255), sample.BuildFrame(uint8(operation/2), 2, 3), 0, new(interp.Trace))
		}
	}
	if ran == 0 || ran == *mutationCount {
		t.Errorf("%d of %d programs were accepted", ran, *mutationCount)
	}
}
