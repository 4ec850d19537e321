package wire_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/psfpd/psfpd/internal/pipeline/p4config"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/testutil"
)

// declarations lists what a file declares, as the lines of p4runtime-wire.tsv do.
type declarations []string

func (r *declarations) add(kind string, owner protoreflect.FullName, name protoreflect.Name, varintType, typ string) {
	*r = append(*r, strings.Join([]string{kind, string(owner), string(name), varintType, typ}, "\t"))
}

func (r *declarations) addMessages(messages protoreflect.MessageDescriptors) {
	for i := range messages.Len() {
		m := messages.Get(i)
		for j := range m.Fields().Len() {
			f := m.Fields().Get(j)
			typ := f.Kind().String()
			if f.Message() != nil {
				typ = string(f.Message().FullName())
			} else if f.Enum() != nil {
				typ = string(f.Enum().FullName())
			}
			if f.IsList() {
				typ = "repeated " + typ
			}
			r.add("field", m.FullName(), f.Name(), fmt.Sprint(f.Number()), typ)
		}
		for j := range m.Enums().Len() {
			e := m.Enums().Get(j)
			for k := range e.Values().Len() {
				r.add("enum", e.FullName(), e.Values().Get(k).Name(), fmt.Sprint(e.Values().Get(k).Number()), "")
			}
		}
		r.addMessages(m.Messages())
	}
}

func (r *declarations) addService(s protoreflect.ServiceDescriptor) {
	stream := map[bool]string{true: "stream "}
	for i := range s.Methods().Len() {
		m := s.Methods().Get(i)
		r.add("rpc", s.FullName(), m.Name(), "", fmt.Sprintf("%s%s -> %s%s",
			stream[m.IsStreamingClient()], m.Input().FullName(), stream[m.IsStreamingServer()], m.Output().FullName()))
	}
}

func TestDeclarationsMatchP4Runtime(t *testing.T) {
	text, err := os.ReadFile(testutil.RequireSharedFile(t, "p4runtime-wire.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	published := map[string]bool{}
	for line := range strings.SplitSeq(string(text), "\n") {
		published[line] = true
	}
	var declared declarations
	declared.addMessages(p4config.File_p4config_p4info_proto.Messages())
	declared.addMessages(p4v1.File_p4v1_p4runtime_proto.Messages())
	declared.addService(p4v1.File_p4v1_p4runtime_proto.Services().Get(0))
	if len(declared) < 150 {
		t.Fatalf("found only %d declarations", len(declared))
	}
	for _, declaration := range declared {
		if !published[declaration] {
			t.Errorf("P4Runtime has no %q", declaration)
		}
	}
}

func TestMethodNamesMatchService(t *testing.T) {
	methods := p4v1.File_p4v1_p4runtime_proto.Services().Get(0).Methods()
	for _, name := range []protoreflect.Name{wire.Capabilities, wire.StreamChannel, wire.GetPipeline, wire.SetPipeline, wire.Write, wire.Read} {
		if methods.ByName(name) == nil {
			t.Errorf("the service has no method %s", name)
		}
	}
}
