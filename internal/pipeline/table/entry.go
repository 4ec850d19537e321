package table

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

// ID is equal for two entries exactly when a switch considers them the same entry.
type ID struct {
	Table *Table
	Key   string
}

// ID returns the table and the key of e.
func (e *Entry) ID() ID {
	key := binary.AppendUvarint(make([]byte, 0, 64), uint64(e.Priority))
	for _, m := range e.Match {
		key = binary.AppendUvarint(binary.AppendUvarint(key, m.Value), m.Bound)
	}
	return ID{e.Table, string(key)}
}

// SameKey reports whether e and o have the same ID.
func (e *Entry) SameKey(o *Entry) bool {
	return e.Table == o.Table && e.Priority == o.Priority && slices.Equal(e.Match, o.Match)
}

// Equal reports whether e and o have the same key and the same contents.
func (e *Entry) Equal(o *Entry) bool {
	return e.SameKey(o) && e.Action == o.Action && e.Meter == o.Meter && slices.Equal(e.Args, o.Args)
}

// String prints the entry on one line, with names. It omits the ternary
// keys that match anything.
func (e *Entry) String() string {
	var b strings.Builder
	b.WriteString(e.Table.Name)
	for i, k := range e.Table.Keys {
		switch m := e.Match[i]; {
		case k.Kind == Exact:
			fmt.Fprintf(&b, " %s=%s", k.Name, formatNumber(m.Value))
		case k.Kind == Range:
			fmt.Fprintf(&b, " %s=%d..%d", k.Name, m.Value, m.Bound)
		case m.Bound != 0:
			fmt.Fprintf(&b, " %s=%s/%#x", k.Name, formatNumber(m.Value), m.Bound)
		}
	}
	if e.Priority != 0 {
		fmt.Fprintf(&b, " priority=%d", e.Priority)
	}
	if e.Action == nil {
		return fmt.Sprintf("%s -> ports %v", &b, e.Args)
	}
	args := make([]string, len(e.Args))
	for i, v := range e.Args {
		args[i] = e.Action.Params[i] + "=" + formatNumber(v)
	}
	fmt.Fprintf(&b, " -> %s(%s)", e.Action.Name, strings.Join(args, ", "))
	if e.Table.Metered {
		fmt.Fprintf(&b, " rate=%d burst=%d", e.Meter.Rate, e.Meter.Burst)
	}
	return b.String()
}

// formatNumber prints values wider than 32 bits, which are mostly addresses, in hex.
func formatNumber(v uint64) string {
	if v>>32 != 0 {
		return fmt.Sprintf("%#x", v)
	}
	return fmt.Sprint(v)
}

// String prints the update on one line, starting with its operation.
func (u Update) String() string {
	switch {
	case u.Clear != nil:
		return fmt.Sprintf("clear %s[%d]", u.Clear.Counter, u.Clear.Index)
	case u.Old == nil:
		return "insert " + u.New.String()
	case u.New == nil:
		return "delete " + u.Old.String()
	}
	return "modify " + u.New.String()
}
