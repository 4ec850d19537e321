package interp

// A Listing is the exported, read-only form of a compiled program, for a compiler back end. Slots
// are numbered from 1, and 0 means none.
type Listing struct {
	Code []Instruction
	// These are addresses in Code.
	Parser, Ingress, Egress int
	// The slots below StateSlotCount belong to a packet, and the Constants follow them. All higher
	// slots hold intermediate values.
	StateSlotCount int
	Constants      []uint64
	Headers        []Header
	// Deparser has the indexes of the emitted headers, in order.
	Deparser []int
	Standard StandardMetadata

	Tables              []ListedTable
	Counters, Registers []Array
	FieldLists          map[uint64][]int
	Errors              map[string]uint64
}

// An Instruction is an Opcode with its operands.
type Instruction struct {
	Op         Opcode
	D, A, B, C int
	N          int
	Mask       uint64
}

// A Header is a header or a metadata structure.
type Header struct {
	Name   string
	Valid  int
	Fields []HeaderField
	// Size counts the octets of the Fields. With Variable set, a field of variable
	// length follows them, and the header has at most MaxSize octets.
	Size, MaxSize int
	Variable      bool
}

// A HeaderField has a width and an offset in bits.
type HeaderField struct {
	Slot, Width, Offset int
}

// StandardMetadata has the slots of v1model's standard metadata.
type StandardMetadata struct {
	IngressPort, EgressSpec, EgressPort, InstanceType, PacketLength int
	IngressTime, EgressTime, Group, Replica, Priority, ParserError  int
}

// A ListedTable is a table with its slots and code addresses.
type ListedTable struct {
	*TableSpec
	// Key i is the value in slot KeySlots[i], masked with KeyMasks[i].
	KeySlots []int
	KeyMasks []uint64
	// Addresses has the address of each action, and Miss the address of the default action.
	Addresses []int
	Miss      int
	Entries   []Entry
	// A meter counts octets or else packets, and puts its masked colour in a slot.
	MeterOctets bool
	Color       int
	ColorMask   uint64
}

// Listing returns the program in its exported form.
func (p *Program) Listing() *Listing {
	s := p.std
	l := &Listing{
		Parser: p.parser, Ingress: p.ingress, Egress: p.egress, StateSlotCount: p.stateSlotCount, Constants: p.constants,
		Counters: p.counters, Registers: p.registers, FieldLists: map[uint64][]int{}, Errors: p.errors,
		Standard: StandardMetadata{
			int(s.ingressPort), int(s.egressSpec), int(s.egressPort), int(s.instanceType), int(s.packetLength),
			int(s.ingressTime), int(s.egressTime), int(s.group), int(s.replica), int(s.priority), int(s.parserError),
		},
	}
	for _, in := range p.code {
		l.Code = append(l.Code, Instruction{in.op, int(in.d), int(in.a), int(in.b), int(in.c), int(in.n), in.mask})
	}
	numbers := map[*header]int{}
	for i, h := range p.headers {
		numbers[h] = i
		l.Headers = append(l.Headers, h.toListing())
	}
	for _, h := range p.deparser {
		l.Deparser = append(l.Deparser, numbers[h])
	}
	for _, t := range p.tables {
		l.Tables = append(l.Tables, t.toListing())
	}
	for id, slots := range p.fieldLists {
		l.FieldLists[id] = []int{}
		for _, s := range slots {
			l.FieldLists[id] = append(l.FieldLists[id], int(s))
		}
	}
	return l
}

func (h *header) toListing() Header {
	listed := Header{Name: h.name, Valid: int(h.valid), Size: h.size, MaxSize: h.maxSize, Variable: h.variable != 0}
	for _, f := range h.fields {
		listed.Fields = append(listed.Fields, HeaderField{int(f.slot), f.width, f.offset})
	}
	return listed
}

func (s *TableSpec) toListing() ListedTable {
	listed := ListedTable{
		TableSpec: s, Miss: s.miss, Entries: s.entries,
		MeterOctets: s.meterOctets, Color: int(s.color), ColorMask: s.colorMask,
	}
	for _, k := range s.Keys {
		listed.KeySlots = append(listed.KeySlots, int(k.slot))
		listed.KeyMasks = append(listed.KeyMasks, k.mask)
	}
	for _, a := range s.Actions {
		listed.Addresses = append(listed.Addresses, a.address)
	}
	return listed
}
