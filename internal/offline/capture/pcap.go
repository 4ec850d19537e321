package capture

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/psfpd/psfpd/internal/model"
)

const (
	magicMicroseconds = 0xA1B2C3D4
	magicNanoseconds  = 0xA1B23C4D
	// maxRecordSize is libpcap's largest snap length. A larger record indicates damage, and is
	// rejected before any allocation.
	maxRecordSize = 262144
)

type pcapDecoder struct {
	octetReader
	// unit is the number of nanoseconds in one tick of a timestamp's fraction.
	unit int64
	fcs  uint32
}

func newPcapDecoder(in octetReader) (*pcapDecoder, error) {
	header, err := in.readOctets(24)
	if err != nil {
		return nil, toUnexpectedEOF(err)
	}
	d := &pcapDecoder{octetReader: in, unit: 1}
	if in.order.Uint32(header) == magicMicroseconds {
		d.unit = 1000
	}
	if major := in.order.Uint16(header[4:]); major != 2 {
		return nil, fmt.Errorf("pcap version %d is unknown", major)
	}
	link := in.order.Uint32(header[20:])
	if uint16(link) != linkEthernet {
		return nil, newLinkTypeError(uint16(link))
	}
	// Bit 26 indicates that the top four bits hold the FCS length in 16-bit words.
	if link&(1<<26) != 0 {
		d.fcs = 2 * (link >> 28)
	}
	return d, nil
}

func (d *pcapDecoder) readRecord() (record, error) {
	header, err := d.readOctets(16)
	if err != nil {
		return record{}, err
	}
	if isPcapFileHeader(header) {
		return record{}, errors.New("a second capture starts here, as when files are joined with cat; " +
			"`mergecap -w OUT IN...` joins captures")
	}
	seconds, fraction := int64(d.order.Uint32(header)), int64(d.order.Uint32(header[4:]))*d.unit
	captured, original := d.order.Uint32(header[8:]), d.order.Uint32(header[12:])
	if captured > maxRecordSize {
		return record{}, fmt.Errorf("damaged: its header announces %d octets", captured)
	}
	// Writers that round a fraction up give exactly one second.
	if fraction > 1e9 {
		return record{}, fmt.Errorf("damaged: the fraction of its timestamp is %d ns", fraction)
	}
	data, err := d.readOctets(int(captured))
	timestamp := model.NetworkTime(seconds*1e9 + fraction)
	return record{link: linkEthernet, time: timestamp, data: data, originalLength: original, fcs: d.fcs}, toUnexpectedEOF(err)
}

// detectByteOrder returns the byte order that a file's first four octets name, or nil
// if they are not those of pcap.
func detectByteOrder(magic []byte) binary.ByteOrder {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if m := order.Uint32(magic); m == magicMicroseconds || m == magicNanoseconds {
			return order
		}
	}
	return nil
}

// isPcapFileHeader distinguishes a file header from a record header. The magic number alone
// could be a timestamp, but the time zone field is 0, which no frame length is.
func isPcapFileHeader(header []byte) bool {
	return detectByteOrder(header) != nil && binary.BigEndian.Uint32(header[8:]) == 0
}
