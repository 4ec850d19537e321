// Package examples embeds the example that the demo runs.
package examples

import _ "embed"

//go:embed quickstart.xml
var quickstart string

// Quickstart returns the text of quickstart.xml.
func Quickstart() string { return quickstart }
