// Package svg draws the few shapes that plots are made of. All text is escaped.
package svg

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Color is an SVG paint.
type Color string

// The colours of all plots. Those that are used side by side also differ in lightness, for readers
// with red-green colour blindness.
const (
	Foreground Color = "#1f2933"
	Muted      Color = "#616e7c"
	Border     Color = "#cbd2d9"
	Grid       Color = "#e9edf0"
	Background Color = "#ffffff"
	Green      Color = "#1b8a5a"
	PaleGreen  Color = "#dcf2e6"
	Blue       Color = "#2368c4"
	Red        Color = "#d7301f"
	Yellow     Color = "#eab000"
	Purple     Color = "#8242a8"
)

// Anchor selects which part of a text is aligned with its x coordinate.
type Anchor string

// The default is the text's start.
const (
	Middle Anchor = "middle"
	End    Anchor = "end"
)

// Font is the style of a text. The zero value is 12 pixels of Ink.
type Font struct {
	Size   float64
	Color  Color
	Bold   bool
	Anchor Anchor
}

func (f Font) size() float64 {
	if f.Size == 0 {
		return 12
	}
	return f.Size
}

// Width estimates the maximum width of text in any typeface.
func (f Font) Width(text string) float64 {
	perLetter := 0.56
	if f.Bold {
		perLetter = 0.64
	}
	return float64(utf8.RuneCountInString(text)) * f.size() * perLetter
}

// Truncate shortens the text to the width.
func (f Font) Truncate(text string, width float64) string {
	if f.Width(text) <= width {
		return text
	}
	return string([]rune(text)[:max(0, int(width/f.Width("x"))-1)]) + "…"
}

// Point is a position on the canvas, from its top left corner.
type Point struct{ X, Y float64 }

// Canvas collects shapes, later ones on top. The zero value is empty.
type Canvas struct {
	body bytes.Buffer
}

func formatNumber(v float64) string { return strconv.FormatFloat(math.Round(v*100)/100, 'f', -1, 64) }

func escapeText(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // A strings.Builder never fails.
	return b.String()
}

// DrawRect fills a rectangle. A non-empty tooltip is shown on hover.
func (c *Canvas) DrawRect(x, y, width, height float64, fill Color, tooltip string) {
	fmt.Fprintf(&c.body, `<rect x="%s" y="%s" width="%s" height="%s" fill="%s"`,
		formatNumber(x), formatNumber(y), formatNumber(width), formatNumber(height), fill)
	if tooltip == "" {
		c.body.WriteString("/>\n")
		return
	}
	fmt.Fprintf(&c.body, "><title>%s</title></rect>\n", escapeText(tooltip))
}

func formatPoints(points []Point) string {
	pairs := make([]string, len(points))
	for i, p := range points {
		pairs[i] = formatNumber(p.X) + "," + formatNumber(p.Y)
	}
	return strings.Join(pairs, " ")
}

// DrawLine joins the points.
func (c *Canvas) DrawLine(stroke Color, width float64, points ...Point) {
	fmt.Fprintf(&c.body, `<polyline points="%s" fill="none" stroke="%s" stroke-width="%s" stroke-linejoin="round"/>`+"\n",
		formatPoints(points), stroke, formatNumber(width))
}

// DrawDashedLine joins the points with a thin dashed line.
func (c *Canvas) DrawDashedLine(stroke Color, points ...Point) {
	fmt.Fprintf(&c.body, `<polyline points="%s" fill="none" stroke="%s" stroke-dasharray="4 3"/>`+"\n",
		formatPoints(points), stroke)
}

// FillPolygon fills the polygon that the points outline.
func (c *Canvas) FillPolygon(fill Color, points ...Point) {
	fmt.Fprintf(&c.body, `<polygon points="%s" fill="%s"/>`+"\n", formatPoints(points), fill)
}

// DrawText writes one line, with its baseline at y.
func (c *Canvas) DrawText(x, y float64, f Font, text string) {
	if f.Color == "" {
		f.Color = Foreground
	}
	fmt.Fprintf(&c.body, `<text x="%s" y="%s" font-size="%s" fill="%s"`,
		formatNumber(x), formatNumber(y), formatNumber(f.size()), f.Color)
	if f.Bold {
		c.body.WriteString(` font-weight="bold"`)
	}
	if f.Anchor != "" {
		fmt.Fprintf(&c.body, ` text-anchor="%s"`, f.Anchor)
	}
	fmt.Fprintf(&c.body, ">%s</text>\n", escapeText(text))
}

// LegendItem is one item of a legend.
type LegendItem struct {
	Color Color
	Label string
}

// DrawLegend writes the keys in a row, with their baseline at y.
func (c *Canvas) DrawLegend(x, y float64, keys ...LegendItem) {
	for _, k := range keys {
		c.DrawRect(x, y-10, 11, 11, k.Color, "")
		c.DrawText(x+16, y, Font{}, k.Label)
		x += Font{}.Width(k.Label) + 32
	}
}

// ComputeTicks returns about n round numbers from 0 up to maxValue.
func ComputeTicks(maxValue float64, n int) []float64 {
	step := math.Pow(10, math.Floor(math.Log10(maxValue/float64(n))))
	for _, factor := range []float64{1, 2, 5, 10} {
		if maxValue/(step*factor) <= float64(n) {
			step *= factor
			break
		}
	}
	var ticks []float64
	for i := 0.0; i*step <= maxValue*(1+1e-9); i++ {
		ticks = append(ticks, i*step)
	}
	return ticks
}

// Write writes the document, on a white background.
func (c *Canvas) Write(w io.Writer, title string, width, height float64) error {
	_, err := fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]s" height="%[2]s" `+
		`viewBox="0 0 %[1]s %[2]s" role="img" font-family="Helvetica, Arial, sans-serif">
<title>%[3]s</title>
<rect width="%[1]s" height="%[2]s" fill="%[4]s"/>
%[5]s</svg>
`, formatNumber(width), formatNumber(height), escapeText(title), Background, c.body.Bytes())
	return err
}
