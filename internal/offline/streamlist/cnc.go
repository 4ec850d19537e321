package streamlist

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/model"
)

// element is a node below a stream of the cnc-config. A nil one is absent, and has
// no children.
type element struct {
	name, text string
	line       int
	children   []*element
}

func (e *element) findAll(name string) (found []*element) {
	if e == nil {
		return nil
	}
	for _, c := range e.children {
		if c.name == name {
			found = append(found, c)
		}
	}
	return found
}

func (e *element) findChild(name string) *element { return cmp.Or(e.findAll(name)...) }

// readCNC reads the streams of ieee802-dot1q-cnc-config. The module is not served, so this
// reads the leaves that policing needs, and validates no others.
func (l *List) readCNC(text []byte) {
	const maxDepth = 64
	content := bytes.TrimLeft(text, " \t\r\n")
	r := cncReader{List: l, skippedLineCount: bytes.Count(text[:len(text)-len(content)], []byte{'\n'})}
	r.Decoder = xmltok.NewDecoder(bytes.TrimSuffix(bytes.TrimSpace(content), []byte("]]>]]>")), maxDepth)
	err := r.readChildren("")
	if syntax, ok := errors.AsType[*xmltok.SyntaxError](err); ok {
		l.addError(r.skippedLineCount+syntax.Line, "malformed XML: %s", syntax.Message)
	} else if err != nil {
		l.addError(r.line(), "%v", err)
	} else if !r.found {
		l.addError(1, "this XML has no cnc-config of the module ieee802-dot1q-cnc-config, so it is not a stream list")
	}
}

type cncReader struct {
	*List
	*xmltok.Decoder
	// skippedLineCount counts the empty lines before the document.
	skippedLineCount int
	found            bool
}

func (r *cncReader) line() int { return r.skippedLineCount + r.Line() }

// readChildren finds the streams below the element that has just begun. parent is its
// name within the cnc-config, or empty outside.
func (r *cncReader) readChildren(parent string) error {
	for {
		more, err := r.NextChild()
		if !more {
			return err
		}
		switch name := r.Local(); parent + "/" + name {
		case "/rpc", "/rpc-reply", "/edit-config", "/config", "/data":
			err = r.readChildren("")
		case "/cnc-config", "cnc-config/domain", "domain/cuc":
			r.found = true
			err = r.readChildren(name)
		case "cuc/stream":
			var stream *element
			stream, err = r.readElement()
			if err == nil {
				r.addStream(stream)
			}
		case "/target", "/default-operation", "/test-option", "/error-option":
			err = r.Skip()
		default:
			r.warnUnknownRoot(parent, name)
			err = r.Skip()
		}
		if err != nil {
			return err
		}
	}
}

func (r *cncReader) warnUnknownRoot(parent, name string) {
	switch {
	case parent != "":
	case name == "interfaces" && r.found:
		r.addWarning(r.line(), "interfaces is omitted: it configures an end station, and is not part of the cnc-config")
	default:
		r.addWarning(r.line(), "%s is omitted: it is not part of the cnc-config", name)
	}
}

// readElement reads the element whose start tag was just read.
func (r *cncReader) readElement() (*element, error) {
	e := &element{name: r.Local(), line: r.line()}
	text, more, err := r.ReadContent()
	if !more {
		e.text = string(xmltok.TrimSpace(text))
	}
	for more && err == nil {
		var child *element
		child, err = r.readElement()
		e.children = append(e.children, child)
		if err == nil {
			more, err = r.NextChild()
		}
	}
	return e, err
}

// talker is a stream with the element that it is read from.
type talker struct {
	list *List
	*Stream
	*element
}

func (l *List) addStream(e *element) {
	s := &Stream{Line: e.line}
	t := talker{l, s, e.findChild("talker")}
	s.Name = readLeaf(t, e, "stream-id", parseName).Value
	switch {
	case s.Name == "":
		l.addError(e.line, "a stream lacks its stream-id")
	case t.element == nil:
		l.AddCellWarning(s, "", "it has no talker, and is omitted")
	default:
		l.warnUnknownNodes(t.element)
		overhead := t.readHeader()
		t.readTraffic(overhead)
		l.Streams = append(l.Streams, s)
	}
}

// listKnownChildren returns the children that the module defines for name, or nil if policing
// does not read that node.
func listKnownChildren(name string) []string {
	const (
		frame = "index ieee802-mac-addresses ieee802-vlan-tag ipv4-tuple ipv6-tuple"
		tuple = "source-ip-address destination-ip-address dscp protocol source-port destination-port"
	)
	switch name {
	case "data-frame-specification":
		return strings.Fields(frame)
	case "config-list":
		return strings.Fields(frame + " time-aware-offset")
	case "ieee802-mac-addresses":
		return []string{"destination-mac-address", "source-mac-address"}
	case "ieee802-vlan-tag":
		return []string{"priority-code-point", "vlan-id"}
	case "ipv4-tuple", "ipv6-tuple":
		return strings.Fields(tuple)
	case "traffic-specification":
		return []string{"interval", "max-frames-per-interval", "max-frame-size", "transmission-selection", "time-aware"}
	case "time-aware":
		return []string{"earliest-transmit-offset", "latest-transmit-offset", "jitter"}
	}
	return nil
}

// warnUnknownNodes warns of unknown nodes. A misspelled node would otherwise count as absent,
// and silently change the policing.
func (l *List) warnUnknownNodes(e *element) {
	known := listKnownChildren(e.name)
	for _, c := range e.children {
		if known == nil || slices.Contains(known, c.name) {
			l.warnUnknownNodes(c)
		} else {
			l.addWarning(c.line, "%s is omitted: %s has no such node%s", c.name, e.name, schema.FormatSuggestion(c.name, known))
		}
	}
}

func readLeaf[T comparable](t talker, parent *element, name string, parse func(string) (T, error)) model.Optional[T] {
	e := parent.findChild(name)
	if e == nil {
		return model.Optional[T]{}
	}
	value, err := parse(e.text)
	if err != nil {
		t.list.addError(e.line, "%s: %v", name, err)
	}
	return model.Optional[T]{Value: value, Set: err == nil}
}

func readIntegerLeaf[T uint8 | uint16 | uint32](t talker, parent *element, name string, minValue, maxValue T) model.Optional[T] {
	return readLeaf(t, parent, name, func(text string) (T, error) {
		n, err := parseInteger(text, '.', int64(minValue), int64(maxValue))
		return T(n), err
	})
}

// listAssignedEntries returns the config-list entries that the CNC assigned to the talker.
func (t talker) listAssignedEntries() []*element {
	return t.findChild("interface-configuration").findChild("interface-list").findAll("config-list")
}

// findFrameField returns the frame field with one of names: the one that the CNC assigned, or
// else the one that the talker specified.
func (t talker) findFrameField(names ...string) *element {
	for _, entry := range append(t.listAssignedEntries(), t.findAll("data-frame-specification")...) {
		for _, name := range names {
			if found := entry.findChild(name); found != nil {
				return found
			}
		}
	}
	return nil
}

// readHeader reads the header fields, and returns the number of octets of a captured frame
// that max-frame-size excludes.
func (t talker) readHeader() (overhead uint32) {
	const tagOctets, anyMAC, reservedVID = 4, 1<<48 - 1, maxVID + 1
	if n := len(t.findChild("interface-configuration").findAll("interface-list")); n > 1 {
		t.list.AddCellWarning(t.Stream, "", "of its talker's %d interfaces, only the first one's frames are policed", n)
	}
	address := func(name string) model.Optional[model.MAC] {
		mac := readLeaf(t, t.findFrameField("ieee802-mac-addresses"), name, parseMAC)
		if mac.Value == anyMAC {
			return model.Optional[model.MAC]{}
		}
		return mac
	}
	t.Destination = address("destination-mac-address")
	t.readFlow(t.findFrameField("ipv4-tuple", "ipv6-tuple"))
	if !t.Destination.Set && t.Flow == (Flow{}) {
		t.Source = address("source-mac-address")
	}
	tag := t.findFrameField("ieee802-vlan-tag")
	t.Priority = readIntegerLeaf[uint8](t, tag, "priority-code-point", 0, 7)
	// A VID of 0 means that only the priority is known.
	if vid := readIntegerLeaf[uint16](t, tag, "vlan-id", 0, reservedVID); vid.Value != 0 && vid.Value != reservedVID {
		t.VLAN = vid
	}
	// Without a response from the CNC, a tag may still be assigned.
	if tag == nil && len(t.listAssignedEntries()) > 0 {
		return headerOctets
	}
	return headerOctets + tagOctets
}

func (t talker) readFlow(tuple *element) {
	const anyProtocol = math.MaxUint16
	t.IPSource = readLeaf(t, tuple, "source-ip-address", parseIP).Value
	t.IPDestination = readLeaf(t, tuple, "destination-ip-address", parseIP).Value
	if dscp := readIntegerLeaf[uint8](t, tuple, "dscp", 0, anyDSCP); dscp.Value != anyDSCP {
		t.DSCP = dscp
	}
	protocol := readIntegerLeaf[uint16](t, tuple, "protocol", 0, anyProtocol)
	switch p := Protocol(protocol.Value); {
	case protocol.Value == anyProtocol:
	case !protocol.Set || p == TCP || p == UDP || p == SCTP:
		t.Protocol = p
		t.SourcePort = readIntegerLeaf[uint16](t, tuple, "source-port", 0, math.MaxUint16).Value
		t.DestinationPort = readIntegerLeaf[uint16](t, tuple, "destination-port", 0, math.MaxUint16).Value
	default:
		t.list.AddCellWarning(t.Stream, "", "802.1CB can't match the protocol %d, so frames of any protocol are this stream's", p)
	}
}

func (t talker) readTraffic(overhead uint32) {
	traffic := t.findChild("traffic-specification")
	interval := traffic.findChild("interval")
	var missing []string
	for i, e := range []*element{interval.findChild("numerator"), interval.findChild("denominator"),
		traffic.findChild("max-frame-size")} {
		if e == nil {
			missing = append(missing, [...]string{"interval/numerator", "interval/denominator", "max-frame-size"}[i])
		}
	}
	if len(missing) > 0 {
		t.list.AddCellError(t.Stream, "", "its traffic-specification lacks %s", strings.Join(missing, " and "))
		return
	}
	t.Frames = readIntegerLeaf[uint32](t, traffic, "max-frames-per-interval", 0, math.MaxUint16).Or(1)
	// A talker may pad a frame before it adds the tag.
	payload := readIntegerLeaf[uint32](t, traffic, "max-frame-size", 0, maxFrameSize).Value
	t.Size = max(payload, model.MinFrameLength-headerOctets) + overhead
	numerator := readIntegerLeaf[uint32](t, interval, "numerator", 1, math.MaxUint32)
	denominator := readIntegerLeaf[uint32](t, interval, "denominator", 1, math.MaxUint32)
	if !numerator.Set || !denominator.Set {
		return
	}
	var err error
	t.Period, err = newPeriod(big.NewRat(int64(numerator.Value)*int64(time.Second), int64(denominator.Value)))
	if err != nil {
		t.list.addError(interval.line, "interval: %v", err)
	} else if aware := traffic.findChild("time-aware"); aware != nil {
		t.readWindow(aware)
	}
}

// readWindow uses the offset that the CNC has assigned, or else the range of offsets that it
// may assign (802.1Q, 46.2.3.5.5 to 46.2.3.5.7 and 46.2.5.3.5).
func (t talker) readWindow(aware *element) {
	nanoseconds := func(parent *element, name string) (time.Duration, bool) {
		n := readIntegerLeaf[uint32](t, parent, name, 0, math.MaxUint32)
		return time.Duration(n.Value), n.Set
	}
	earliest, hasEarliest := nanoseconds(aware, "earliest-transmit-offset")
	latest, hasLatest := nanoseconds(aware, "latest-transmit-offset")
	jitter, _ := nanoseconds(aware, "jitter")
	known := hasEarliest && hasLatest
	for _, entry := range t.listAssignedEntries() {
		if offset, chosen := nanoseconds(entry, "time-aware-offset"); chosen {
			earliest, latest, known = offset, offset, true
		}
	}
	if !known {
		t.list.AddCellWarning(t.Stream, "", "it is time-aware but has no offsets, so its frames may come at any time")
		return
	}
	if latest < earliest {
		t.list.addError(aware.line, "latest-transmit-offset is less than earliest-transmit-offset")
		return
	}
	t.Window, t.BackToBack = model.Some(Window{earliest - jitter, latest + jitter}), true
}
