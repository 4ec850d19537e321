package tofinotest

import (
	"cmp"
	"maps"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

// An entryKey identifies an entry of one of BF Runtime's fixed tables.
type entryKey struct {
	table string
	pipe  uint64
	key   [2]uint64
}

func makePortKey(table string, port uint64) entryKey {
	return entryKey{table: table, key: [2]uint64{port}}
}

// countLanes returns 0 for a port that has not been added.
func countLanes(port fieldValues) uint64 {
	return map[string]uint64{"1G": 1, "10G": 1, "25G": 1, "40G": 4, "50G": 2, "100G": 4}[getSpeed(port)]
}

func getSpeed(port fieldValues) string { return strings.TrimPrefix(port["$SPEED"].text, "BF_SPEED_") }

// makeQueueKey returns the key of the queue to which port maps the pipeline's queue number.
func makeQueueKey(port, number uint64) entryKey {
	return entryKey{queueTable, port / 128, [2]uint64{port % 128 / 4, port%4*8 + number}}
}

// readFixedEntry returns an entry as the driver reports it.
func (d *Driver) readFixedEntry(location entryKey) (fieldValues, error) {
	found, port := fieldValues{}, d.fixed[makePortKey(portTable, location.key[0])]
	maps.Copy(found, d.fixed[location])
	switch location.table {
	case portTable, macTable:
		if port == nil {
			return nil, errNotFound
		}
		// Of a FEC's two names, the driver returns the first that it finds.
		names := strings.NewReplacer("REED_SOLOMON", "RS", "FIRECODE", "FC")
		found["$FEC"] = fieldValue{text: names.Replace(found["$FEC"].text)}
	case queuesTable:
		var queues []uint32
		for number := uint64(0); port != nil && number < 32; number++ {
			queues = append(queues, uint32(makeQueueKey(location.key[0], number%(8*countLanes(port))).key[1]))
		}
		found["pg_id"], found["egress_qid_queues"] = fieldValue{number: location.key[0] % 128 / 4}, fieldValue{list: queues}
	case queueTable:
		found["max_priority"] = fieldValue{text: cmp.Or(found["max_priority"].text, "LOW")}
	case appTable:
		// The chip holds the period in cycles.
		cycles := found["timer_nanosec"].number * ClockRate / 1e9
		found["timer_nanosec"] = fieldValue{number: cycles * 1e9 / ClockRate}
		found[""] = fieldValue{text: cmp.Or(found[""].text, "trigger_timer_one_shot")}
	case chipTable:
		found["num_pipes"], found["pcie_cpu_port"] = fieldValue{number: 4}, fieldValue{number: CPUPort}
	}
	return found, nil
}

func (d *Driver) writeFixedEntry(verb bfrt.UpdateType, location entryKey, requested fieldValues) error {
	old := d.fixed[location]
	switch {
	case location.table == portTable && verb == bfrt.Insert:
		return d.addPort(location.key[0], requested)
	case location.table == portTable && verb == bfrt.Delete:
		for number := range 8 * countLanes(old) {
			delete(d.fixed, makeQueueKey(location.key[0], number))
		}
		delete(d.fixed, location)
		return nil
	case verb != bfrt.Modify:
		return status.Error(codes.Unimplemented, "Not supported")
	case location.table == bufferTable && (location.key[0]%16 != 0 || location.key[1] != uint64(len(requested["buffer"].text))),
		location.table == tickingTable && location.key[0]%128 != 68,
		location.table == queueTable && !d.isQueueMapped(location):
		return errInvalid
	}
	if _, configures := requested["timer_nanosec"]; configures {
		if old["app_enable"].number == 1 && old[""].text != requested[""].text {
			return status.Error(codes.Unavailable, "Already in use")
		}
		if requested["pkt_len"].number < 54 || requested["pipe_local_source_port"].number > 127 {
			return errInvalid
		}
		// Fields that the request omits become 0.
		old = fieldValues{"app_enable": old["app_enable"]}
	} else {
		delete(requested, "")
	}
	d.fixed[location] = fieldValues{}
	maps.Copy(d.fixed[location], old)
	maps.Copy(d.fixed[location], requested)
	d.SetGenerator(d.findGenerator())
	return nil
}

// isQueueMapped reports whether a queue belongs to a port.
func (d *Driver) isQueueMapped(queue entryKey) bool {
	return d.findLanePort(queue.pipe*128+queue.key[0]*4+queue.key[1]/8) != nil
}

// findLanePort returns the port that uses lane, or nil.
func (d *Driver) findLanePort(lane uint64) fieldValues {
	for first := lane - lane%4; first <= lane; first++ {
		if port := d.fixed[makePortKey(portTable, first)]; first+countLanes(port) > lane {
			return port
		}
	}
	return nil
}

func (d *Driver) addPort(number uint64, requested fieldValues) error {
	location := makePortKey(portTable, number)
	if port := d.fixed[location]; port != nil {
		// It succeeds, and keeps its speed and its FEC.
		delete(requested, "$SPEED")
		delete(requested, "$FEC")
		maps.Copy(port, requested)
		return nil
	}
	if countLanes(requested) == 0 || number%countLanes(requested) != 0 || number%128 >= 64 {
		return errInvalid
	}
	for lane := range countLanes(requested) {
		if d.findLanePort(number+lane) != nil {
			return errInvalid
		}
	}
	if getSpeed(requested) == "1G" {
		// This board lacks the speed, and the driver does not propagate that error.
		return nil
	}
	requested["$PORT_UP"] = requested["$PORT_ENABLE"]
	d.fixed[location] = requested
	return nil
}

// findGenerator returns the packet generator of the first pipe that is fully configured for ticks.
func (d *Driver) findGenerator() softswitch.Generator {
	for pipe := range uint64(4) {
		app := d.fixed[entryKey{table: appTable, pipe: pipe}]
		buffer := d.fixed[entryKey{bufferTable, pipe, [2]uint64{app["pkt_buffer_offset"].number, app["pkt_len"].number}}]
		enabled := d.fixed[makePortKey(tickingTable, pipe*128+68)]["pktgen_enable"].number&app["app_enable"].number == 1
		if enabled && buffer != nil && app[""].text == periodic && app["pipe_local_source_port"].number == 68 {
			return softswitch.Generator{
				Period:  time.Duration(app["timer_nanosec"].number),
				Packets: 2<<app["packets_per_batch_cfg"].number - 1,
			}
		}
	}
	return softswitch.Generator{}
}

// GetGenerator returns the packet generator's configuration.
func (d *Driver) GetGenerator() softswitch.Generator {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.findGenerator()
}

// DescribePort returns a front port's speed, FEC, loopback and the priorities of its first eight queues,
// such as "100G REED_SOLOMON NONE 01234567". It returns "" for a port that is not enabled.
func (d *Driver) DescribePort(number uint16) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	port := d.fixed[makePortKey(portTable, uint64(number))]
	if port["$PORT_ENABLE"].number == 0 {
		return ""
	}
	var priorities string
	for queue := range uint64(8) {
		priorities += cmp.Or(d.fixed[makeQueueKey(uint64(number), queue)]["max_priority"].text, "0")
	}
	fec := strings.TrimPrefix(port["$FEC"].text, "BF_FEC_TYP_")
	loopback := strings.TrimPrefix(port["$LOOPBACK_MODE"].text, "BF_LPBK_")
	return strings.Join([]string{getSpeed(port), fec, loopback, priorities}, " ")
}

// SetLink sets the link state of a port that has been added.
func (d *Driver) SetLink(number uint16, up bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	var state fieldValue
	if up {
		state.number = 1
	}
	d.fixed[makePortKey(portTable, uint64(number))]["$PORT_UP"] = state
}

// SetCounter sets a counter of a port, by the names that BF Runtime has for it.
func (d *Driver) SetCounter(table string, port uint16, counter string, count uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	location := makePortKey(table, uint64(port))
	if d.fixed[location] == nil {
		d.fixed[location] = fieldValues{}
	}
	d.fixed[location][counter] = fieldValue{number: count}
}
