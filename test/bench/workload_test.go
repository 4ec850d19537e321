package bench

import (
	"fmt"
	"strings"
)

const (
	fullSize       = 35_840
	portCount      = 8
	gateCount      = 256
	gateEntryCount = 8
	// interval is each control entry's, in nanoseconds, so a cycle is 1 ms.
	interval = 125_000

	baseNS     = "urn:ietf:params:xml:ns:netconf:base:1.0"
	identityNS = "urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification"
	bridgeNS   = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"
	psfpNS     = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"
)

// A stream has its own null identity, filter and meter, all with its number.
type stream struct {
	number, maxSDU int
	// rate is in bits a second, and differs from that of every other stream.
	rate int
}

func (s stream) port() int { return s.number % portCount }
func (s stream) gate() int { return s.number % gateCount }
func (s stream) vlan() int { return 1 + s.number%4000 }

func (s stream) destination() []byte {
	return []byte{2, 0, 0, byte(s.number >> 16), byte(s.number >> 8), byte(s.number)}
}

// A workload is the expected configuration of a server.
type workload []stream

func newWorkload(streams int) workload {
	w := make(workload, streams)
	for i := range w {
		w[i] = stream{number: i, maxSDU: 200 + i%1000, rate: 1_000_000 + 8000*i}
	}
	return w
}

var ipvNames = [...]string{"zero", "one", "two", "three", "four", "five", "six", "seven"}

// describeGateEntry returns the state and the IPV of an entry of gate. Every second entry is open.
func describeGateEntry(gate, entry int) (open bool, ipv int) {
	return entry%2 == 0, (gate + entry) % len(ipvNames)
}

func wrapInComponent(content string) string {
	return `<bridges xmlns="` + bridgeNS + `"><bridge><name>bench</name><component><name>c0</name>` + content + `</component></bridge></bridges>`
}

// formatConfig returns the whole workload, which is also valid under the published modules with no
// deviations. It has about 1,150 octets for each stream.
func (w workload) formatConfig() string {
	var b strings.Builder
	b.Grow(1200*len(w) + 1<<20)
	b.WriteString(`<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces" xmlns:ianaift="urn:ietf:params:xml:ns:yang:iana-if-type">` + "\n")
	for port := range portCount {
		fmt.Fprintf(&b, "<interface><name>eth%d</name><type>ianaift:ethernetCsmacd</type></interface>\n", port)
	}
	b.WriteString("</interfaces>\n")
	for _, s := range w {
		fmt.Fprintf(&b, `<stream-identity xmlns=%q><index>%[2]d</index><handle>%[2]d</handle><out-facing><input-port>eth%d</input-port></out-facing>`+
			"<null-stream-identification><destination-mac>%s</destination-mac><tagged>tagged</tagged><vlan>%d</vlan></null-stream-identification></stream-identity>\n",
			identityNS, s.number, s.port(), strings.ReplaceAll(fmt.Sprintf("% X", s.destination()), " ", "-"), s.vlan())
	}
	fmt.Fprintf(&b, `<bridges xmlns=%[1]q xmlns:dot1q=%[1]q><bridge><name>bench</name><address>02-00-00-FF-FF-FF</address>`+
		"<bridge-type>dot1q:customer-vlan-bridge</bridge-type><component><name>c0</name><type>dot1q:c-vlan-component</type>\n", bridgeNS)
	w.writeFilters(&b)
	writeGates(&b)
	w.writeMeters(&b)
	b.WriteString("</component></bridge></bridges>\n")
	return b.String()
}

func (w workload) writeFilters(b *strings.Builder) {
	fmt.Fprintf(b, "<stream-filters xmlns=%q>\n", psfpNS)
	for _, s := range w {
		fmt.Fprintf(b, "<stream-filter-instance-table><stream-filter-instance-id>%[1]d</stream-filter-instance-id><stream-handle>%[1]d</stream-handle>"+
			"<priority-spec>wildcard</priority-spec><max-sdu-size>%d</max-sdu-size><stream-gate-ref>%d</stream-gate-ref>"+
			"<flow-meter-ref>%[1]d</flow-meter-ref><flow-meter-enable>true</flow-meter-enable></stream-filter-instance-table>\n", s.number, s.maxSDU, s.gate())
	}
	b.WriteString("</stream-filters>\n")
}

func writeGates(b *strings.Builder) {
	fmt.Fprintf(b, "<stream-gates xmlns=%q xmlns:psfp=\"urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp\">\n", psfpNS)
	for gate := range gateCount {
		fmt.Fprintf(b, "<stream-gate-instance-table><stream-gate-instance-id>%d</stream-gate-instance-id><gate-enable>true</gate-enable><admin-control-list>\n", gate)
		for entry := range gateEntryCount {
			state := "closed"
			open, ipv := describeGateEntry(gate, entry)
			if open {
				state = "open"
			}
			fmt.Fprintf(b, "<gate-control-entry><index>%d</index><operation-name>psfp:set-gate-and-ipv</operation-name><time-interval-value>%d</time-interval-value>"+
				"<gate-state-value>%s</gate-state-value><ipv-spec>%s</ipv-spec></gate-control-entry>\n", entry, interval, state, ipvNames[ipv])
		}
		b.WriteString("</admin-control-list><admin-cycle-time><numerator>1</numerator><denominator>1000</denominator></admin-cycle-time></stream-gate-instance-table>\n")
	}
	b.WriteString("<supported-list-max>1024</supported-list-max><supported-cycle-max><numerator>1</numerator><denominator>1</denominator></supported-cycle-max>" +
		"<supported-interval-max>1000000000</supported-interval-max></stream-gates>\n")
}

func (w workload) writeMeters(b *strings.Builder) {
	fmt.Fprintf(b, "<flow-meters xmlns=%q>\n", psfpNS)
	for _, s := range w {
		fmt.Fprintf(b, "<flow-meter-instance-table><flow-meter-instance-id>%d</flow-meter-instance-id>"+
			"<committed-information-rate>%d</committed-information-rate><committed-burst-size>16000</committed-burst-size>"+
			"<excess-information-rate>500000</excess-information-rate><excess-burst-size>8000</excess-burst-size>"+
			"<coupling-flag>zero</coupling-flag><color-mode>color-blind</color-mode><drop-on-yellow>false</drop-on-yellow></flow-meter-instance-table>\n", s.number, s.rate)
	}
	fmt.Fprintf(b, "<max-flow-meter-instances>%d</max-flow-meter-instances></flow-meters>\n", max(len(w), fullSize))
}

// pickStream distributes successive rounds over the streams.
func (w workload) pickStream(round int) *stream { return &w[round*7919%len(w)] }

// changeStream gives one stream a new SDU limit and a new rate, and returns the edit.
func (w workload) changeStream(round int) string {
	s := w.pickStream(round)
	s.maxSDU, s.rate = s.maxSDU+1, s.rate+8
	return wrapInComponent(fmt.Sprintf(`<stream-filters xmlns=%[1]q><stream-filter-instance-table><stream-filter-instance-id>%[2]d</stream-filter-instance-id>`+
		`<max-sdu-size>%[3]d</max-sdu-size></stream-filter-instance-table></stream-filters>`+
		`<flow-meters xmlns=%[1]q><flow-meter-instance-table><flow-meter-instance-id>%[2]d</flow-meter-instance-id>`+
		`<committed-information-rate>%[4]d</committed-information-rate></flow-meter-instance-table></flow-meters>`, psfpNS, s.number, s.maxSDU, s.rate))
}

// formatSubtreeFilter returns the subtree filter for one stream filter with its counters.
func (w workload) formatSubtreeFilter(round int) string {
	return wrapInComponent(fmt.Sprintf(`<stream-filters xmlns=%q><stream-filter-instance-table><stream-filter-instance-id>%d</stream-filter-instance-id>`+
		`</stream-filter-instance-table></stream-filters>`, psfpNS, w.pickStream(round).number))
}

// formatRemoval returns the edit that deletes the workload's streams.
func (w workload) formatRemoval() string {
	var b strings.Builder
	fmt.Fprintf(&b, `<bridges xmlns=%q><bridge nc:operation="remove"><name>bench</name></bridge></bridges>`, bridgeNS)
	for _, s := range w {
		fmt.Fprintf(&b, `<stream-identity xmlns=%q nc:operation="remove"><index>%d</index></stream-identity>`, identityNS, s.number)
	}
	return b.String()
}
