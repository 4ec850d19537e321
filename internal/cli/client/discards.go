package client

import (
	"fmt"
	"strings"

	"github.com/psfpd/psfpd/internal/model"
)

// Discards counts the frames of one port that forwarding discarded, by cause.
type Discards struct {
	Port            string `xml:"-" json:"port"`
	Unacceptable    uint64 `xml:"unacceptable-frame" json:"unacceptable_frame"`
	IngressFiltered uint64 `xml:"ingress-filtering" json:"ingress_filtering"`
	NoEgressPort    uint64 `xml:"no-egress-port" json:"no_egress_port"`
	Unclassifiable  uint64 `xml:"unclassifiable" json:"unclassifiable"`
}

func extractDiscards(interfaces []interfaceReply) []Discards {
	all := []Discards{}
	for _, i := range interfaces {
		if i.Discards != nil {
			i.Discards.Port = i.Name
			all = append(all, *i.Discards)
		}
	}
	return all
}

// writeDiscards lists the ports that have discarded a frame.
func (s *Status) writeDiscards(b *strings.Builder) {
	rows := [][]string{{"DISCARDED FROM", "NO-EGRESS-PORT", "INGRESS-FILTERING", "UNACCEPTABLE-FRAME", "UNCLASSIFIABLE"}}
	for _, d := range s.Discards {
		if d != (Discards{Port: d.Port}) {
			rows = append(rows, []string{
				model.QuoteUnprintable(d.Port), fmt.Sprint(d.NoEgressPort),
				fmt.Sprint(d.IngressFiltered), fmt.Sprint(d.Unacceptable), fmt.Sprint(d.Unclassifiable),
			})
		}
	}
	if len(rows) > 1 {
		b.WriteString("\n" + FormatTable(rows))
	}
}
