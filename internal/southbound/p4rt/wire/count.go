package wire

import "google.golang.org/protobuf/encoding/protowire"

// A read of all state has some 200,000 counts, so the codec has a fast path for them.

// AppendCell is AppendResult for a cell of an indirect counter.
func AppendCell(b []byte, counter uint32, index int64, count Count) []byte {
	// No length here reaches 128, so each takes the one octet that is reserved for it.
	const bytesType = byte(protowire.BytesType)
	start := len(b)
	b = appendVarint(append(b, 1<<3|bytesType, 0, byte(CounterCell)<<3|bytesType, 0), 1, uint64(counter))
	b = append(b, 2<<3|bytesType, 0)
	inner := len(b)
	b = appendVarint(b, 1, uint64(index))
	b[inner-1] = byte(len(b) - inner)
	b = append(b, 3<<3|bytesType, 0)
	inner = len(b)
	b = appendVarint(appendVarint(b, 1, count.Octets), 2, count.Packets)
	b[inner-1], b[start+1], b[start+3] = byte(len(b)-inner), byte(len(b)-start-2), byte(len(b)-start-4)
	return b
}

// VisitCounts visits the counts of a ReadResponse, whose entities must all be of
// one kind: CounterCell, or DirectCounter, which has no index.
func VisitCounts(response []byte, kind Kind, visit func(index int64, count Count)) error {
	indexTag, dataTag := 2<<3|nestedType, 3<<3|nestedType
	if kind == DirectCounter {
		indexTag, dataTag = 0, 2<<3|nestedType
	}
	entities := scanner{rest: response}
	for entities.next() {
		if entities.tag != 1<<3|nestedType {
			continue
		}
		entity := scanner{rest: entities.body}
		if !entity.next() || entity.tag != uint64(kind)<<3|nestedType {
			return ErrUnexpectedEntity
		}
		var index, octets, packets uint64
		fields, ok := scanner{rest: entity.body}, true
		for ok && fields.next() {
			switch fields.tag {
			case indexTag:
				index, _, ok = decodeTwoVarints(fields.body)
			case dataTag:
				octets, packets, ok = decodeTwoVarints(fields.body)
			}
		}
		if !ok || fields.isMalformed {
			return ErrMalformed
		}
		visit(int64(index), Count{octets, packets})
	}
	if entities.isMalformed {
		return ErrMalformed
	}
	return nil
}

// decodeTwoVarints returns fields 1 and 2 of a message.
func decodeTwoVarints(b []byte) (first, second uint64, ok bool) {
	s := scanner{rest: b}
	for s.next() {
		switch s.tag {
		case 1<<3 | varintType:
			first = s.value
		case 2<<3 | varintType:
			second = s.value
		}
	}
	return first, second, !s.isMalformed
}
