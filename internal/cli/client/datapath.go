package client

import (
	"strings"

	"github.com/psfpd/psfpd/internal/model"
)

// formatDataPath returns a line, or "" for a switch with no interface attached.
func (s SwitchStatus) formatDataPath() string {
	if s.DataPath == "" {
		return ""
	}
	line := "Frames: in the " + s.DataPath
	if s.DataPathReason != "" {
		line += ": " + s.DataPathReason
	}
	return model.QuoteUnprintable(line) + "\n"
}

// formatInterfaces returns a line for each timestamp source in use, with its ports, and
// one for each interface that the switch rejects.
func (s *Status) formatInterfaces() string {
	var timestamps, rejections strings.Builder
	var sources []Port
	names := map[Port][]string{}
	for _, p := range s.Ports {
		if p.AttachError != "" {
			rejections.WriteString(model.QuoteUnprintable("Port "+p.Name+" is unplugged: "+p.AttachError) + "\n")
		}
		source := Port{TimestampSource: p.TimestampSource, TimestampReason: p.TimestampReason}
		if p.TimestampSource != "" && names[source] == nil {
			sources = append(sources, source)
		}
		names[source] = append(names[source], p.Name)
	}
	for _, source := range sources {
		line := "Timestamps: " + source.TimestampSource + " on " + strings.Join(names[source], ", ")
		if source.TimestampReason != "" {
			line += ": " + source.TimestampReason
		}
		timestamps.WriteString(model.QuoteUnprintable(line) + "\n")
	}
	return timestamps.String() + rejections.String()
}
