package replay

import (
	"bufio"
	"encoding/csv"
	"io"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/model"
)

// VerdictWriter writes results as CSV. Write does not allocate, so memory use does not grow with
// the length of a replay.
type VerdictWriter struct {
	out *bufio.Writer
	// ports has the cell of each input, and names that of each name so far. The
	// latter is nil where there is no such column.
	ports []string
	names map[string]string
	line  []byte
}

// NewVerdictWriter writes the header. ports has the label of each input, and named adds a
// last column for the names of streams.
func NewVerdictWriter(w io.Writer, ports []string, named bool) (*VerdictWriter, error) {
	v := &VerdictWriter{out: bufio.NewWriter(w)}
	for _, port := range ports {
		v.ports = append(v.ports, escapeCell(port))
	}
	header := "frame,port,time_ns,handle,filter,verdict,color,queue,latency_ns,length"
	if named {
		header, v.names = header+",name", map[string]string{}
	}
	_, err := v.out.WriteString(header + "\n")
	return v, err
}

// escapeCell quotes text for CSV, and keeps a spreadsheet from interpreting it as a formula.
func escapeCell(text string) string {
	if text != "" && strings.ContainsRune("=+-@", rune(text[0])) {
		text = "'" + text
	}
	var line strings.Builder
	_ = csv.NewWriter(&line).WriteAll([][]string{{text}}) // A Builder does not fail.
	return strings.TrimSuffix(line.String(), "\n")
}

func (v *VerdictWriter) appendText(cell string) { v.line = append(append(v.line, ','), cell...) }

// appendNumber appends an empty cell unless set is true.
func (v *VerdictWriter) appendNumber(n int64, set bool) {
	v.line = append(v.line, ',')
	if set {
		v.line = strconv.AppendInt(v.line, n, 10)
	}
}

// Write writes one row.
func (v *VerdictWriter) Write(r Result, name string) error {
	v.line = strconv.AppendUint(v.line[:0], r.Frame, 10)
	v.appendText(v.ports[r.Input])
	v.appendNumber(int64(r.Time), true)
	v.appendNumber(int64(r.Handle.Value), r.Handle.Set)
	v.appendNumber(int64(r.Filter.Value), r.Filter.Set)
	v.appendText(r.VerdictName())
	v.appendText(r.Color.String())
	v.appendNumber(int64(r.Queue), r.Passed())
	v.appendNumber(int64(r.Latency.Value), r.Latency.Set)
	v.appendNumber(int64(r.Length), true)
	if v.names != nil {
		if _, known := v.names[name]; !known {
			v.names[name] = escapeCell(model.QuoteUnprintable(name))
		}
		v.appendText(v.names[name])
	}
	v.line = append(v.line, '\n')
	_, err := v.out.Write(v.line)
	return err
}

// Flush writes what is buffered.
func (v *VerdictWriter) Flush() error { return v.out.Flush() }
