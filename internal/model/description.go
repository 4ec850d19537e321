package model

import (
	"strconv"
	"strings"
	"unicode"
)

// QuoteUnprintable quotes text if it has a line break or a terminal control character.
func QuoteUnprintable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return strconv.Quote(text)
	}
	return text
}

// Object names the identity, with its description.
func (i *Identity) Object() Object {
	return Object{Kind: IdentityObject, Ref: Ref{ID: i.Index}, Description: i.Description}
}

// Object names the filter, with its description.
func (f *Filter) Object() Object {
	return Object{Kind: FilterObject, Ref: f.Ref, Description: f.Description}
}

// Object names the gate, with its description.
func (g *Gate) Object() Object {
	return Object{Kind: GateObject, Ref: g.Ref, Description: g.Description}
}

// Object names the meter, with its description.
func (m *Meter) Object() Object {
	return Object{Kind: MeterObject, Ref: m.Ref, Description: m.Description}
}
