package capture

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/bits"

	"github.com/psfpd/psfpd/internal/model"
)

// Block types and option codes of pcapng.
const (
	sectionBlock        = 0x0A0D0D0A
	interfaceBlock      = 1
	obsoletePacketBlock = 2
	simplePacketBlock   = 3
	enhancedPacketBlock = 6

	byteOrderMagic = 0x1A2B3C4D

	optionFlags      = 2
	optionResolution = 9
	optionFCSLength  = 13
	optionOffset     = 14

	// maxBlockSize bounds the blocks that are read into memory. Other block types are skipped.
	maxBlockSize = 4 * maxRecordSize
)

type pcapngDecoder struct {
	octetReader
	interfaces []pcapngInterface
}

type pcapngInterface struct {
	link           uint16
	ticksPerSecond uint64
	offset         int64
	fcs            uint32
}

func (d *pcapngDecoder) readRecord() (record, error) {
	for {
		kind, body, err := d.readBlock()
		if err != nil {
			return record{}, err
		}
		switch kind {
		case sectionBlock:
			if major := d.order.Uint16(body[4:]); major != 1 {
				return record{}, fmt.Errorf("pcapng version %d is unknown", major)
			}
			d.interfaces = d.interfaces[:0]
		case interfaceBlock:
			if err := d.addInterface(body); err != nil {
				return record{}, err
			}
		case enhancedPacketBlock:
			return d.parsePacket(d.order.Uint32(body), body)
		case obsoletePacketBlock:
			return d.parsePacket(uint32(d.order.Uint16(body)), body)
		case simplePacketBlock:
			return record{}, errors.New("it has no timestamp, being in a simple packet block")
		}
	}
}

// getFixedLength returns the length of the fixed fields of a block of type kind, or 0 for a
// block whose body is not needed.
func getFixedLength(kind uint32) int {
	switch kind {
	case sectionBlock:
		return 16
	case interfaceBlock:
		return 8
	case enhancedPacketBlock, obsoletePacketBlock:
		return 20
	}
	return 0
}

// readBlock reads the next block. Its body has at least getFixedLength(kind) octets.
func (d *pcapngDecoder) readBlock() (kind uint32, body []byte, err error) {
	head, err := d.readOctets(8)
	if err != nil {
		return 0, nil, err
	}
	if binary.BigEndian.Uint32(head) == sectionBlock {
		magic, err := d.in.Peek(4)
		switch {
		case err != nil:
			return 0, nil, toUnexpectedEOF(err)
		case binary.BigEndian.Uint32(magic) == byteOrderMagic:
			d.order = binary.BigEndian
		case binary.LittleEndian.Uint32(magic) == byteOrderMagic:
			d.order = binary.LittleEndian
		default:
			return 0, nil, errors.New("damaged: a section header names no byte order")
		}
	}
	kind, total := d.order.Uint32(head), d.order.Uint32(head[4:])
	length, fixed := int64(total)-12, getFixedLength(kind)
	if total%4 != 0 || length < int64(fixed) || length > math.MaxInt32 || fixed > 0 && length > maxBlockSize {
		return 0, nil, fmt.Errorf("damaged: a block of type %#x announces %d octets", kind, total)
	}
	if fixed == 0 {
		if _, err := d.in.Discard(int(length)); err != nil {
			return 0, nil, toUnexpectedEOF(err)
		}
		length = 0
	}
	body, err = d.readOctets(int(length) + 4)
	if err != nil {
		return 0, nil, toUnexpectedEOF(err)
	}
	if d.order.Uint32(body[length:]) != total {
		return 0, nil, fmt.Errorf("damaged: the two lengths of a block of type %#x differ", kind)
	}
	return kind, body[:length], nil
}

func (d *pcapngDecoder) iterateOptions(rest []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(rest) >= 4 {
			code, length := d.order.Uint16(rest), int(d.order.Uint16(rest[2:]))
			if code == 0 || 4+alignTo4(length) > len(rest) || !yield(code, rest[4:4+length]) {
				return
			}
			rest = rest[4+alignTo4(length):]
		}
	}
}

func alignTo4(n int) int { return (n + 3) &^ 3 }

func (d *pcapngDecoder) addInterface(body []byte) error {
	i := pcapngInterface{link: d.order.Uint16(body), ticksPerSecond: 1e6}
	for code, value := range d.iterateOptions(body[8:]) {
		switch {
		case code == optionResolution && len(value) == 1:
			base, exponent, maxExponent := uint64(10), value[0], byte(19)
			if exponent >= 0x80 {
				base, exponent, maxExponent = 2, exponent-0x80, 63
			}
			if exponent > maxExponent {
				return fmt.Errorf("damaged: an interface counts time in steps of %d^-%d s", base, exponent)
			}
			i.ticksPerSecond = 1
			for range exponent {
				i.ticksPerSecond *= base
			}
		case code == optionOffset && len(value) == 8:
			i.offset = int64(d.order.Uint64(value))
		case code == optionFCSLength && len(value) == 1:
			// Writers give Ethernet's FCS as 32 bits or as 4 octets.
			i.fcs = uint32(value[0])
			if i.fcs >= 8 {
				i.fcs /= 8
			}
		}
	}
	d.interfaces = append(d.interfaces, i)
	return nil
}

func (d *pcapngDecoder) parsePacket(index uint32, body []byte) (record, error) {
	if int64(index) >= int64(len(d.interfaces)) {
		return record{}, fmt.Errorf("damaged: it names interface %d of %d", index, len(d.interfaces))
	}
	i := d.interfaces[index]
	if i.link != linkEthernet {
		return record{link: i.link}, nil
	}
	captured, rest := d.order.Uint32(body[12:]), body[20:]
	if int64(captured) > int64(len(rest)) {
		return record{}, fmt.Errorf("damaged: it announces %d octets, and its block has %d", captured, len(rest))
	}
	rec := record{link: i.link, data: rest[:captured], originalLength: d.order.Uint32(body[16:]), fcs: i.fcs}
	for code, value := range d.iterateOptions(rest[alignTo4(int(captured)):]) {
		if code == optionFlags && len(value) == 4 {
			flags := d.order.Uint32(value)
			rec.direction = direction(flags & 3)
			rec.fcs = cmp.Or(flags>>5&0xf, rec.fcs)
		}
	}
	var err error
	rec.time, err = i.convertTimestamp(uint64(d.order.Uint32(body[4:]))<<32 | uint64(d.order.Uint32(body[8:])))
	return rec, err
}

func (i pcapngInterface) convertTimestamp(ticks uint64) (model.NetworkTime, error) {
	const lastSecond = math.MaxInt64/1_000_000_000 - 1
	wholeSeconds := ticks / i.ticksPerSecond
	seconds := int64(wholeSeconds) + i.offset
	if wholeSeconds > lastSecond || seconds < 0 || seconds > lastSecond {
		return 0, errors.New("damaged: its timestamp is outside the years 1970 to 2262")
	}
	high, low := bits.Mul64(ticks%i.ticksPerSecond, 1e9)
	fraction, _ := bits.Div64(high, low, i.ticksPerSecond)
	return model.NetworkTime(seconds*1e9 + int64(fraction)), nil
}
