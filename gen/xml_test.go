package gen_test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/openconfig/ygot/ygot"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
)

// listValidValues returns the sample strings that are valid values of leaf.
func listValidValues(leaf *schema.Node) (valid []string) {
	samples := []string{
		"", "true", "false", "1", "7", "-5", "100", "4000", "65535", "4294967295", "18446744073709551615", "a <b> & ü",
		"02-00-00-00-00-77", "02:00:00:00:00:77", "00-80-C2", "2001:db8::77", "10.0.0.1", "7F000001", "AAc=", "2026-01-02T03:04:05Z",
	}
	for _, identity := range leaf.Type.Identities {
		samples = append(samples, identity.Qualified)
	}
	for _, text := range append(samples, leaf.Type.Names...) {
		if _, err := leaf.Type.Parse([]byte(text), nil); err == nil {
			valid = append(valid, text)
		}
	}
	return valid
}

// fillRandomValues sets most descendants of s to random values, addressing them by name.
func fillRandomValues(t *testing.T, random *rand.Rand, s *schema.Node, b *datastore.Builder, seen map[*schema.Node]bool) {
	pick := func(leaf *schema.Node) string {
		valid := listValidValues(leaf)
		if len(valid) == 0 {
			t.Fatalf("no sample is a value of %s", leaf.Path())
		}
		return valid[random.IntN(len(valid))]
	}
	cases := map[string]string{}
	for _, i := range random.Perm(len(s.Children)) {
		c := s.Children[i]
		if chosen, ok := cases[c.Choice]; c.IsKey() || c.Choice != "" && ok && chosen != c.Case || random.IntN(8) == 0 {
			continue
		}
		cases[c.Choice], seen[c] = c.Case, true
		below := func(b *datastore.Builder) { fillRandomValues(t, random, c, b, seen) }
		switch c.Kind {
		case schema.Leaf, schema.LeafList:
			b.SetText(c.Name, pick(c))
		case schema.Container:
			b.UpdateChild(c.Name, below)
		case schema.List:
			var keys []string
			for _, key := range c.Keys {
				keys, seen[key] = append(keys, pick(key)), true
			}
			b.UpdateEntry(c.Name, keys, below)
		}
	}
}

// The generated decoder is compared with ygot's serialization of the structs, to detect a bug
// that the decoder and the encoder share.
func TestEveryNodeRoundTripsThroughBothCodecs(t *testing.T) {
	var roots []*schema.Node
	for field := range reflect.TypeFor[gen.Device]().Fields() {
		roots = append(roots, schema.Find(field.Tag.Get("path")))
	}
	seen := map[*schema.Node]bool{}
	for seed := range uint64(60) {
		tree := datastore.Tree{}.Update(func(root *datastore.Builder) {
			fillRandomValues(t, rand.New(rand.NewPCG(seed, 0)), &schema.Node{Children: roots}, root, seen)
		})
		device, err := gen.DecodeXML([]byte(tree.String()))
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		xml, err := gen.EncodeXML(device)
		if diff := cmp.Diff(splitOnWhitespace(tree.String()), splitOnWhitespace(string(xml))); err != nil || diff != "" {
			t.Fatalf("seed %d: %v %s", seed, err, diff)
		}
		json, err := ygot.Marshal7951(device, &ygot.RFC7951JSONConfig{AppendModuleName: true})
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		again, err := gen.DecodeXML(json)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		// ygot writes no empty container, even where that chooses a case.
		ygot.PruneEmptyBranches(device)
		ygot.PruneEmptyBranches(again)
		if diff := cmp.Diff(device, again); diff != "" {
			t.Fatalf("seed %d: by way of ygot's JSON: %s", seed, diff)
		}
	}
	for _, top := range roots {
		top.Walk(func(s *schema.Node) {
			if !seen[s] {
				t.Errorf("no seed has set %s", s.Path())
			}
		})
	}
}

func splitOnWhitespace(xml string) []string { return strings.Fields(xml) }

func TestEncodeReportsEachInvalidValue(t *testing.T) {
	device := new(gen.Device)
	null := device.GetOrCreateStreamIdentity(3).GetOrCreateNullStreamIdentification()
	null.Vlan, null.DestinationMac, null.Tagged = new(uint16(5000)), new("02-00"), 99
	device.StreamIdentity[4] = nil
	device.StreamIdentity[5] = &gen.StreamIdentity{Index: new(uint32(6))}
	device.GetOrCreateBridges().GetOrCreateBridge(strings.Repeat("b", 33))
	_, err := gen.EncodeXML(device)
	for _, want := range []string{
		`vlan of null-stream-identification of stream-identity 3: "5000" is out of range`,
		`stream-identity 3: "02-00" is not a MAC address`,
		"tagged of null-stream-identification of stream-identity 3: 99 is not a value",
		"the key 4 is nil", "the key 5 has another key", "has 33 characters",
	} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("no %q in:\n%v", want, err)
		}
	}
}

func TestEncodeUsesMapKeyForUnsetKeyLeaf(t *testing.T) {
	xml, err := gen.EncodeXML(&gen.Device{StreamIdentity: map[uint32]*gen.StreamIdentity{9: {}}})
	if err != nil || !strings.Contains(string(xml), "<index>9</index>") {
		t.Errorf("got %s, %v", xml, err)
	}
}

func TestDecodeAcceptsEachFileForm(t *testing.T) {
	const (
		offset  = `<time xmlns="urn:psfpd:yang:psfpd"><offset>5</offset></time>`
		state   = `<time xmlns="urn:psfpd:yang:psfpd"><offset>5</offset><in-sync>true</in-sync></time>`
		library = `<yang-library xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-library"><content-id>1</content-id></yang-library>`
	)
	plain := &gen.Device{Time: &gen.Time{Offset: new(int64(5))}}
	withState := &gen.Device{Time: &gen.Time{Offset: new(int64(5)), InSync: new(true)}}
	for text, want := range map[string]*gen.Device{
		"":                                {},
		"<data/>":                         {},
		state:                             withState,
		"<config>" + offset + "</config>": plain,
		`{"psfpd:time": {"offset": "5"}}`: plain,
		"<rpc-reply><data>" + library + state + "</data></rpc-reply>]]>]]>":     withState,
		"<rpc><edit-config><config>" + offset + "</config></edit-config></rpc>": plain,
	} {
		got, err := gen.DecodeXML([]byte(text))
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%s: %v %s", text, err, diff)
		}
	}
	for text, want := range map[string]string{
		strings.ReplaceAll(offset, "offset", "ofset"):                              "XML:1: time: there is no node ofset; did you mean offset?",
		strings.Replace(state, "true", "yes", 1):                                   "neither true nor false",
		"\n" + strings.Replace(offset, "<offset", `<offset operation="delete"`, 1): "XML:2: the operation delete",
		"<rpc-reply><rpc-error/></rpc-reply>":                                      "the reply is an error",
		"<data>":                                                                   "malformed XML",
	} {
		if _, err := gen.DecodeXML([]byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s gave %v, want %q", text, err, want)
		}
	}
}
