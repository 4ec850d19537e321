package capture

import (
	"fmt"
	"slices"
	"strings"
)

// readStats holds the counters of a Reader.
type readStats struct {
	// records counts all records in the file, and frames those that Next returned.
	records, frames int
	// nonEthernet and oppositeDirection count the records that were skipped for those reasons.
	nonEthernet, oppositeDirection int
	otherLinkTypes                 []uint16
	// truncatedHeaders counts the frames whose headers the snap length truncated.
	truncatedHeaders, unmarkedFCS int
	ended, rejected               bool
}

func (t *readStats) addNonEthernet(link uint16) {
	const maxListed = 4
	t.nonEthernet++
	if len(t.otherLinkTypes) < maxListed && !slices.Contains(t.otherLinkTypes, link) {
		t.otherLinkTypes = append(t.otherLinkTypes, link)
	}
}

// Warnings returns the warnings about the frames read so far.
func (r *Reader) Warnings() []string {
	var lines []string
	add := func(format string, args ...any) { lines = append(lines, r.name+": "+fmt.Sprintf(format, args...)) }
	t := r.stats
	if t.nonEthernet > 0 && !t.rejected {
		var names []string
		for _, link := range t.otherLinkTypes {
			names = append(names, describeLinkType(link))
		}
		add("warning: %d of %d frames are not Ethernet, and are skipped: link type %s",
			t.nonEthernet, t.records, strings.Join(names, "; "))
	}
	switch {
	case t.oppositeDirection > 0 && r.Outbound:
		add("warning: %d of %d frames are marked inbound, and --outbound skips them", t.oppositeDirection, t.records)
	case t.oppositeDirection > 0:
		add("warning: %d of %d frames are marked outbound, and are skipped; "+
			"for a capture taken at the talker, give --outbound", t.oppositeDirection, t.records)
	}
	if t.truncatedHeaders > 0 {
		add("warning: the snap length cut into the headers of %d of %d frames, which may be identified wrongly; "+
			"capture at least 128 octets", t.truncatedHeaders, t.frames)
	}
	if t.unmarkedFCS > 0 {
		add("note: %d of %d frames end in an FCS that the file does not mark; it is removed", t.unmarkedFCS, t.frames)
	}
	if t.ended && t.records == 0 {
		add("warning: the capture holds no frame")
	}
	return lines
}

func newLinkTypeError(link uint16) error {
	return fmt.Errorf("not Ethernet: its link type is %s", describeLinkType(link))
}

func describeLinkType(link uint16) string {
	const cooked = "Linux cooked capture, which has no destination addresses; capture on one interface, not on \"any\""
	name, known := map[uint16]string{
		0: "loopback", 9: "PPP", 101: "raw IP", 105: "IEEE 802.11", 108: "loopback", 113: cooked,
		127: "IEEE 802.11 with radiotap", 227: "CAN", 228: "raw IPv4", 229: "raw IPv6",
		274: "frame preemption mPackets", 276: cooked,
	}[link]
	if !known {
		return fmt.Sprint(link)
	}
	return fmt.Sprintf("%d, %s", link, name)
}
