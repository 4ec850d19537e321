package model

import (
	"fmt"
	"slices"
	"strings"
)

// JoinNames returns one description for an object that several streams share: their
// names in sorted order, and a count of those that are empty or exceed 60 characters in
// all. It is empty if all names are.
func JoinNames(names []string) string {
	const maxLength = 60
	var listed []string
	length := 0
	for _, name := range slices.Sorted(slices.Values(names)) {
		length += len(name)
		if length > maxLength && len(listed) > 0 {
			break
		}
		if name != "" {
			listed = append(listed, name)
			length += len(", ")
		}
	}
	text := strings.Join(listed, ", ")
	if omitted := len(names) - len(listed); text != "" && omitted > 0 {
		text = fmt.Sprintf("%.200s and %d more", text, omitted)
	}
	return text
}
