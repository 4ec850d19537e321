package p4

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/bits"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/southbound/p4rt"
)

var builds = flag.String("builds", "../build/tofino", "the directory with the compiler's output for each profile")

// maxMoves is the maximum number of entries that the driver moves to insert one.
const maxMoves = 7

// hashTable is context.json's description of a table's hash functions and ways.
type hashTable struct {
	Name string
	Keys []struct {
		Name  string
		Width int `json:"bit_width"`
	} `json:"match_key_fields"`
	Match struct {
		Stages []struct {
			Functions []struct {
				Bits []hashBit `json:"hash_bits"`
			} `json:"hash_functions"`
			Ways []struct {
				Packing []struct {
					Entries int `json:"entries_per_table_word"`
				} `json:"pack_format"`
				Memory struct {
					Function   int `json:"hash_function_id"`
					Line       int `json:"hash_entry_bit_lo"`
					LineBits   int `json:"number_entry_bits"`
					Select     int `json:"hash_select_bit_lo"`
					SelectBits int `json:"number_select_bits"`
				} `json:"memory_resource_allocation"`
			}
		} `json:"stage_tables"`
	} `json:"match_attributes"`
}

type hashBit struct {
	Number int `json:"hash_bit"`
	Inputs []struct {
		Key string `json:"field_name"`
		Bit int    `json:"field_bit"`
	} `json:"bits_to_xor"`
}

// key has a value for each of a table's keys.
type key []uint64

func (h *hashTable) findKey(name string) int {
	for i, k := range h.Keys {
		if k.Name == name {
			return i
		}
	}
	return -1
}

// way is an SRAM block whose address bits are each the parity of some bits of the key.
type way struct {
	masks          []key
	entriesPerWord int
}

func (h *hashTable) listWays() (all []way) {
	for _, stage := range h.Match.Stages {
		for _, w := range stage.Ways {
			m, current := w.Memory, way{entriesPerWord: w.Packing[0].Entries}
			for _, bit := range stage.Functions[m.Function].Bits {
				n := bit.Number
				if (n < m.Line || n >= m.Line+m.LineBits) && (n < m.Select || n >= m.Select+m.SelectBits) {
					continue
				}
				mask := make(key, len(h.Keys))
				for _, input := range bit.Inputs {
					mask[h.findKey(input.Key)] ^= 1 << input.Bit
				}
				current.masks = append(current.masks, mask)
			}
			all = append(all, current)
		}
	}
	return all
}

func (w way) address(k key) (address int) {
	for i, mask := range w.masks {
		var masked uint64
		for field := range mask {
			masked ^= mask[field] & k[field]
		}
		address |= bits.OnesCount64(masked) & 1 << i
	}
	return address
}

// word is a bucket of entries. An entry is represented by the words that may hold it.
type word struct {
	capacity  int
	entries   [][]*word
	visitedBy int
}

// insertEntry inserts the entry with a sequence number as the driver does, by a breadth-first search.
func insertEntry(entry []*word, number int) bool {
	type move struct {
		entry        []*word
		to           *word
		parent, cost int
	}
	var moves []move
	enqueue := func(entry []*word, parent, cost int) {
		for _, w := range entry {
			if w.visitedBy != number {
				w.visitedBy, moves = number, append(moves, move{entry, w, parent, cost})
			}
		}
	}
	enqueue(entry, -1, 0)
	for i := 0; i < len(moves); i++ {
		m := moves[i]
		if len(m.to.entries) < m.to.capacity {
			m.to.entries = append(m.to.entries, m.entry)
			for ; m.parent >= 0; m = moves[m.parent] {
				previous := moves[m.parent]
				previous.to.entries[slices.IndexFunc(previous.to.entries, func(r []*word) bool { return &r[0] == &m.entry[0] })] = previous.entry
			}
			return true
		}
		if m.cost < maxMoves {
			for _, other := range m.to.entries {
				enqueue(other, i, m.cost+1)
			}
		}
	}
	return false
}

// fillTable returns how many of a pattern's first keys an empty table accepts, and how many were offered.
func (h *hashTable) fillTable(capacity int, pattern func(i uint64, k key)) (inserted, offered int) {
	ways := h.listWays()
	words := make([][]word, len(ways))
	for i, w := range ways {
		words[i] = slices.Repeat([]word{{capacity: w.entriesPerWord}}, 1<<len(w.masks))
	}
	seen := map[string]bool{}
	for i := range uint64(capacity) {
		k := make(key, len(h.Keys))
		pattern(i, k)
		for field := range k {
			k[field] &= 1<<h.Keys[field].Width - 1
		}
		text := fmt.Sprint(k)
		if seen[text] {
			continue
		}
		seen[text] = true
		entry := make([]*word, len(ways))
		for n, w := range ways {
			entry[n] = &words[n][w.address(k)]
		}
		if insertEntry(entry, len(seen)) {
			inserted++
		}
	}
	return inserted, len(seen)
}

// listKeyPatterns returns the key sequences that operators and the agent commonly use.
func (h *hashTable) listKeyPatterns() map[string]func(uint64, key) {
	all := map[string]func(uint64, key){}
	if slices.Contains([]string{"meter", "gate", "filter"}, h.Keys[0].Name) {
		all["slots"] = func(i uint64, k key) { k[0] = i }
		return all
	}
	random := rand.New(rand.NewPCG(1, 2))
	all["random keys"] = func(_ uint64, k key) {
		for field := range k {
			k[field] = random.Uint64()
		}
	}
	all["all keys as one number"] = func(i uint64, k key) {
		for field, keyField := range slices.Backward(h.Keys) {
			k[field], i = i, i>>keyField.Width
		}
	}
	port := h.findKey("port")
	for field, keyField := range h.Keys {
		if keyField.Width < 16 || keyField.Name == "component" || strings.HasSuffix(keyField.Name, "_high") {
			continue
		}
		for _, first := range []uint64{0, 1, 1000} {
			all[fmt.Sprint(keyField.Name, " from ", first)] = func(i uint64, k key) { k[field] = first + i }
		}
		if port >= 0 {
			all[keyField.Name+" over 8 ports"] = func(i uint64, k key) { k[field], k[port] = i, i%8*4 }
			all[keyField.Name+" on each of 8 ports"] = func(i uint64, k key) { k[field], k[port] = i/8, i%8*4 }
		}
	}
	return all
}

// Tofino's hashes are linear, so keys in sequence may reach only half of a way.
// Whether they do depends on the hash bits that the assembler has selected.
func TestCompiledHashTablesHoldCapacity(t *testing.T) {
	for _, profile := range Profiles() {
		t.Run(profile, func(t *testing.T) {
			text, err := os.ReadFile(filepath.Join(*builds, profile, "pipe", "context.json"))
			if errors.Is(err, fs.ErrNotExist) {
				t.Skip("needs the output of `make p4-tofino`")
			}
			var context struct{ Tables []hashTable }
			if err := errors.Join(err, json.Unmarshal(text, &context)); err != nil {
				t.Fatal(err)
			}
			p4info, _ := Tofino(profile)
			pipeline, err := p4rt.NewPipeline(p4info, nil)
			if err != nil {
				t.Fatal(err)
			}
			filled := 0
			for _, h := range context.Tables {
				name := h.Name[strings.LastIndexByte(h.Name, '.')+1:]
				capacity := pipeline.Layout().Tables[name] + pipeline.Layout().Reserve[name]
				if capacity == 0 || len(h.listWays()) == 0 {
					continue
				}
				filled++
				for name, pattern := range h.listKeyPatterns() {
					if inserted, offered := h.fillTable(capacity, pattern); inserted < offered {
						t.Errorf("%s takes %d of %d entries with %s; increase its size", h.Name, inserted, offered, name)
					}
				}
			}
			if filled < 20 {
				t.Errorf("only %d hash tables were found", filled)
			}
		})
	}
}
