package svg

import (
	"bytes"
	"encoding/xml"
	"slices"
	"testing"
)

func TestTextIsEscaped(t *testing.T) {
	const text = `</text><b a="é">&]]>`
	var c Canvas
	c.DrawText(0, 0, Font{}, text)
	c.DrawRect(0, 0, 1, 1, Red, text)
	var out bytes.Buffer
	if err := c.Write(&out, text, 10, 10); err != nil {
		t.Fatal(err)
	}
	var got struct {
		Title string `xml:"title"`
		Text  string `xml:"text"`
		Tip   string `xml:"rect>title"`
	}
	if err := xml.Unmarshal(out.Bytes(), &got); err != nil || got.Title != text || got.Text != text || got.Tip != text {
		t.Errorf("read back %+v, %v", got, err)
	}
}

func TestComputeTicks(t *testing.T) {
	for maxValue, want := range map[float64][]float64{800: {0, 200, 400, 600, 800}, 333.3: {0, 100, 200, 300},
		5: {0, 1, 2, 3, 4, 5}} {
		if got := ComputeTicks(maxValue, 5); !slices.Equal(got, want) {
			t.Errorf("up to %v: got %v, want %v", maxValue, got, want)
		}
	}
}
