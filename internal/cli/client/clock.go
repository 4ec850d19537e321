package client

import (
	"cmp"
	"fmt"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// ClockCheck is the part of the container "time" that compares the host's clock with PTP.
type ClockCheck struct {
	Error       string `xml:"problem" json:"problem,omitempty"`
	ClockError  string `xml:"clock-problem" json:"clock_problem,omitempty"`
	Grandmaster string `xml:"grandmaster" json:"grandmaster,omitempty"`
	// GrandmasterOffset is nil where it was not measured.
	GrandmasterOffset *int64 `xml:"grandmaster-offset" json:"grandmaster_offset_ns,omitempty"`
}

// formatLines returns the lines that follow the summary of time, each with a leading newline.
func (c ClockCheck) formatLines() (text string) {
	if c.Error != "" {
		text += "\n  " + model.QuoteUnprintable(c.Error)
	}
	if c.ClockError != "" && c.ClockError != c.Error {
		text += "\n  Schedules would not run on PTP time: " + model.QuoteUnprintable(c.ClockError)
	}
	if c.Grandmaster == "" {
		return text
	}
	var offset string
	if c.GrandmasterOffset != nil {
		offset = time.Duration(*c.GrandmasterOffset).String()
	}
	return text + fmt.Sprintf("\nPTP: grandmaster %s, offset %s", model.QuoteUnprintable(c.Grandmaster),
		cmp.Or(offset, "unknown"))
}
