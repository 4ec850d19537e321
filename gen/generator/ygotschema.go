package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/openconfig/ygot/gogen"
	"github.com/openconfig/ygot/ygen"
)

// generateDeterministicSchema returns ygot's schema code with the augments sorted. goyang
// lists the augments of a node in random order.
func generateDeterministicSchema(code *gogen.GeneratedCode) (string, error) {
	var root any
	decoder := json.NewDecoder(bytes.NewReader(code.RawJSONSchema))
	decoder.UseNumber()
	if err := decoder.Decode(&root); err != nil {
		return "", err
	}
	sortAugments(root)
	packed, err := ygen.WriteGzippedByteSlice([]byte(encodeJSON(root)))
	if err != nil {
		return "", err
	}
	head, _, found := strings.Cut(code.JSONSchemaCode, "[]byte{")
	if !found {
		return "", errors.New("ygot's schema code has an unknown form")
	}
	return head + "[]byte{\n" + strings.Join(ygen.BytesToGoByteSlice(packed), "\n") + "\n}\n)\n", nil
}

func sortAugments(value any) {
	switch v := value.(type) {
	case []any:
		for _, element := range v {
			sortAugments(element)
		}
	case map[string]any:
		for _, member := range v {
			sortAugments(member)
		}
		augments, _ := v["Augmented"].([]any)
		slices.SortFunc(augments, func(a, b any) int { return strings.Compare(encodeJSON(a), encodeJSON(b)) })
	}
}

// encodeJSON encodes a value that was decoded from JSON, so it cannot fail.
func encodeJSON(value any) string {
	text, _ := json.Marshal(value)
	return string(text)
}
