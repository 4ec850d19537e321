package interp

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
)

// The types below mirror the JSON that p4c writes for BMv2, format 2.x.

type programJSON struct {
	Meta struct {
		Version []int
	} `json:"__meta__"`
	HeaderTypes []struct {
		Name   string
		Fields []fieldJSON
		// MaxLength is in octets, for a header with a field of variable length.
		MaxLength int `json:"max_length"`
	} `json:"header_types"`
	Headers []struct {
		Name     string
		Type     string `json:"header_type"`
		Metadata bool
	}
	FieldLists []struct {
		ID       uint64
		Elements []*node
	} `json:"field_lists"`
	Errors    [][2]json.RawMessage
	Parsers   []parserJSON
	Deparsers []struct {
		Order      []string
		Primitives []primitiveJSON
	}
	Meters []struct {
		Name, Type string
		Direct     bool      `json:"is_direct"`
		Rates      int       `json:"rate_count"`
		Result     [2]string `json:"result_target"`
	} `json:"meter_arrays"`
	Counters []struct {
		Name, Binding string
		Direct        bool `json:"is_direct"`
		Size          int
	} `json:"counter_arrays"`
	Registers []struct {
		Name           string
		Size, Bitwidth int
	} `json:"register_arrays"`
	Calculations []struct {
		Name, Algo string
		Input      []*node
	}
	Actions   []actionJSON
	Pipelines []pipelineJSON
	// A program in which any of these is not empty is rejected.
	Checksums []json.RawMessage
	Externs   []json.RawMessage `json:"extern_instances"`
	Unions    []json.RawMessage `json:"header_unions"`
}

// fieldJSON is [name, width] or [name, width, signed]. A width of "*" is read as 0.
type fieldJSON struct {
	name   string
	width  int
	signed bool
}

func (f *fieldJSON) UnmarshalJSON(b []byte) error {
	var parts [3]json.RawMessage
	if err := json.Unmarshal(b, &parts); err != nil {
		return err
	}
	f.signed = string(parts[2]) == "true"
	if string(parts[1]) != `"*"` {
		if err := json.Unmarshal(parts[1], &f.width); err != nil || f.width < 1 {
			return fmt.Errorf("field %s has no width", parts[0])
		}
	}
	return json.Unmarshal(parts[0], &f.name)
}

type parserJSON struct {
	Start  string `json:"init_state"`
	States []struct {
		Name        string
		Ops         []primitiveJSON `json:"parser_ops"`
		Key         []*node         `json:"transition_key"`
		Transitions []transitionJSON
	} `json:"parse_states"`
}

type transitionJSON struct {
	Type, Value, Mask string
	Next              string `json:"next_state"`
}

type primitiveJSON struct {
	Op         string
	Parameters []*node
}

type actionJSON struct {
	Name   string
	ID     int
	Params []struct {
		Name     string
		Bitwidth int
	} `json:"runtime_data"`
	Primitives []primitiveJSON
}

type pipelineJSON struct {
	Name         string
	Start        string `json:"init_table"`
	Tables       []tableJSON
	Conditionals []struct {
		Name       string
		Expression *node
		True       string `json:"true_next"`
		False      string `json:"false_next"`
	}
}

type tableJSON struct {
	Name, Type string
	Size       int `json:"max_size"`
	Key        []struct {
		Match  string `json:"match_type"`
		Target [2]string
		Mask   string
	}
	Counted   bool              `json:"with_counters"`
	Ageing    bool              `json:"support_timeout"`
	Meter     string            `json:"direct_meters"`
	ActionIDs []int             `json:"action_ids"`
	Next      map[string]string `json:"next_tables"`
	Default   callJSON          `json:"default_entry"`
	Entries   []struct {
		Key []struct {
			Key, Mask, Start, End string
		} `json:"match_key"`
		Call     callJSON `json:"action_entry"`
		Priority int32
	}
}

type callJSON struct {
	ID   int      `json:"action_id"`
	Data []string `json:"action_data"`
}

// node is a type-value object, an operation, or a parser's call of a primitive.
type node struct {
	// kind is the type, or "op".
	kind string
	// name is the operator, or the object that the node refers to.
	name string
	// field is set for a field of the header name.
	field string
	// number is a constant, the index of a parameter, or the offset of a lookahead.
	number *big.Int
	// width is the bit width of a lookahead, or of a constant in a calculation.
	width             int
	left, right, cond *node
	parameters        []*node
}

func (n *node) UnmarshalJSON(b []byte) error {
	var raw struct {
		Type, Op          string
		Value             json.RawMessage
		Bitwidth          int
		Left, Right, Cond *node
		Parameters        []*node
	}
	if err := json.Unmarshal(b, &raw); err != nil {
		return err
	}
	if raw.Op != "" {
		*n = node{kind: "op", name: raw.Op, left: raw.Left, right: raw.Right, cond: raw.Cond, parameters: raw.Parameters}
		return nil
	}
	*n = node{kind: raw.Type, width: raw.Bitwidth}
	var err error
	switch raw.Type {
	case "expression":
		return n.UnmarshalJSON(raw.Value)
	case "field":
		var path [2]string
		err = json.Unmarshal(raw.Value, &path)
		n.name, n.field = path[0], path[1]
	case "hexstr":
		if err = json.Unmarshal(raw.Value, &n.name); err == nil {
			n.number, err = parseNumber(n.name)
		}
	case "bool":
		n.kind, n.number = "hexstr", new(big.Int)
		if string(raw.Value) == "true" {
			n.number.SetInt64(1)
		}
	case "runtime_data", "local":
		var index uint16
		err = json.Unmarshal(raw.Value, &index)
		n.kind, n.number = "parameter", big.NewInt(int64(index))
	case "lookahead":
		var span [2]uint16
		err = json.Unmarshal(raw.Value, &span)
		n.number, n.width = big.NewInt(int64(span[0])), int(span[1])
	case "header", "regular", "calculation", "counter_array", "register_array":
		err = json.Unmarshal(raw.Value, &n.name)
	case "op", "parameter":
		err = errors.New("no type-value object has the type " + raw.Type)
	}
	return err
}

func parseNumber(s string) (*big.Int, error) {
	v, ok := new(big.Int).SetString(s, 0)
	if !ok {
		return nil, fmt.Errorf("%q is not a number", s)
	}
	return v, nil
}
