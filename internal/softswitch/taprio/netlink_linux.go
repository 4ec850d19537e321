package taprio

import (
	"errors"
	"fmt"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/pipeline/tas"
	"github.com/psfpd/psfpd/internal/softswitch/tc"
)

// These are from linux/pkt_sched.h.
const (
	sizeTableBase, sizeTableData = 1, 2

	taprioPriorityMap, taprioEntryList, taprioBaseTime = 1, 2, 3
	taprioClockID, taprioCycleTime, taprioFlags        = 5, 8, 10
	flagFullOffload                                    = 2

	taprioEntry                                = 1
	entryCommand, entryGateMask, entryInterval = 2, 3, 4

	rootParent = 0xFFFFFFFF
	// priorityCount is the number of socket priorities that a qdisc maps.
	priorityCount = 16
)

type systemKernel struct{}

// modifyQdisc returns the kernel's extended acknowledgement in its error, also where
// that is a warning about a request that has been applied.
func modifyQdisc(request tc.Request) error {
	kind := request.Kind
	warning, err := request.Send()
	failure, isFromKernel := errors.AsType[*netlink.OpError](err)
	switch {
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%s needs CAP_NET_ADMIN", kind)
	case errors.Is(err, unix.EEXIST):
		return errors.New("the interface has a queueing discipline of its own")
	case errors.Is(err, unix.ENOENT) && request.Flags&netlink.Create != 0:
		return fmt.Errorf("the kernel has no %s qdisc", kind)
	case isFromKernel && failure.Message != "":
		return fmt.Errorf("the kernel rejects %s: %s (%w)", kind, failure.Message, failure.Err)
	case err != nil:
		return fmt.Errorf("configure %s: %w", kind, err)
	case warning != "":
		return fmt.Errorf("the kernel warns of %s: %s", kind, warning)
	}
	return nil
}

func buildRootRequest(messageType netlink.HeaderType, index int) tc.Request {
	return tc.Request{Type: messageType, Kind: "taprio", Index: int32(index), Handle: rootHandle, Parent: rootParent}
}

func (systemKernel) setSchedule(r scheduleRequest) error { return modifyQdisc(buildScheduleRequest(r)) }

// buildScheduleRequest sets no NLM_F_REPLACE, so a qdisc that an operator has set stays.
func buildScheduleRequest(r scheduleRequest) tc.Request {
	request := buildRootRequest(unix.RTM_NEWQDISC, r.link.Index)
	if r.isCreation {
		request.Flags = netlink.Create | netlink.Excl
	}
	request.EncodeAttributes = func(attributes *netlink.AttributeEncoder) {
		attributes.Nested(tc.AttributeOptions, r.encodeOptions)
		// A change with no size table would remove the present one.
		attributes.Nested(tc.AttributeSizeTable, r.encodeSizeTable)
	}
	return request
}

func (r scheduleRequest) encodeOptions(options *netlink.AttributeEncoder) error {
	options.Int64(taprioBaseTime, int64(r.base))
	options.Int64(taprioCycleTime, int64(r.list.cycle))
	options.Nested(taprioEntryList, func(list *netlink.AttributeEncoder) error {
		for _, e := range r.list.entries {
			list.Nested(taprioEntry, func(fields *netlink.AttributeEncoder) error {
				fields.Uint8(entryCommand, 0)
				fields.Uint32(entryGateMask, uint32(r.queues.translateStates(e.states)))
				fields.Uint32(entryInterval, e.interval)
				return nil
			})
		}
		return nil
	})
	if r.isCreation {
		options.Bytes(taprioPriorityMap, r.queues.encodePriorityMap())
	}
	if r.isOffloaded {
		options.Uint32(taprioFlags, flagFullOffload)
	} else {
		options.Int32(taprioClockID, unix.CLOCK_MONOTONIC)
	}
	return nil
}

// encodeSizeTable makes taprio count a frame as the link does: padded, with FCS, preamble and gap.
func (r scheduleRequest) encodeSizeTable(attributes *netlink.AttributeEncoder) error {
	// The kernel extrapolates beyond the table, which must fit in an attribute.
	const minWireLength, maxTableLength = 60 + wireOverhead, 1 << 14
	table := make([]uint16, min(r.link.MTU+taggedHeaderLength+wireOverhead+1, maxTableLength))
	for length := range table {
		table[length] = uint16(max(length, minWireLength))
	}
	// This is a struct tc_sizespec, for cells of one octet.
	attributes.Bytes(sizeTableBase, tc.EncodeStruct(struct {
		_                              uint32
		Overhead                       int32
		LinkLayer, MPU, MTU, TableSize uint32
	}{
		Overhead: wireOverhead, LinkLayer: 1, MPU: minWireLength, MTU: uint32(len(table) - 1),
		TableSize: uint32(len(table)),
	}))
	attributes.Bytes(sizeTableData, tc.EncodeStruct(table))
	return nil
}

// getTrafficClass returns the class of a socket priority. The host's own frames may have one above 7.
func getTrafficClass(priority int) int {
	if priority >= tas.QueueCount {
		return 0
	}
	return priority
}

// encodePriorityMap returns a struct tc_mqprio_qopt with one tc class for each transmit queue.
func (m queueMap) encodePriorityMap() []byte {
	var options struct {
		ClassCount    uint8
		ClassOf       [priorityCount]uint8
		Hardware      uint8
		Count, Offset [priorityCount]uint16
	}
	options.ClassCount = uint8(len(m))
	for queue := range m {
		options.Count[queue], options.Offset[queue] = 1, uint16(queue)
	}
	for priority := range priorityCount {
		options.ClassOf[priority] = uint8(m.findQueue(getTrafficClass(priority)))
	}
	return tc.EncodeStruct(options)
}

func (systemKernel) addPriorityQdisc(index, queue int, classes classRange) error {
	return modifyQdisc(buildPriorityRequest(index, queue, classes))
}

func buildPriorityRequest(index, queue int, classes classRange) tc.Request {
	// This is a struct tc_prio_qopt. Band 0 is served first.
	var options struct {
		BandCount int32
		BandOf    [priorityCount]uint8
	}
	options.BandCount = int32(classes.high - classes.low + 1)
	for priority := range priorityCount {
		options.BandOf[priority] = uint8(classes.high - min(max(getTrafficClass(priority), classes.low), classes.high))
	}
	return tc.Request{
		Type: unix.RTM_NEWQDISC, Flags: netlink.Create | netlink.Excl, Kind: "prio",
		Index: int32(index), Handle: getPriorityHandle(queue), Parent: getQueueHandle(queue),
		EncodeAttributes: func(attributes *netlink.AttributeEncoder) {
			attributes.Bytes(tc.AttributeOptions, tc.EncodeStruct(options))
		},
	}
}

func (systemKernel) removeQdisc(index int) error {
	return modifyQdisc(buildRootRequest(unix.RTM_DELQDISC, index))
}

func (systemKernel) readClassCounters(index int) (map[uint32]classCounters, error) {
	classes, err := tc.ListObjects(unix.RTM_GETTCLASS, tc.Header{Index: int32(index)})
	if err != nil {
		return nil, fmt.Errorf("read the counters of taprio: %w", err)
	}
	counters := map[uint32]classCounters{}
	for _, class := range classes {
		if stats := class.Stats; stats != nil {
			counters[class.Handle] = classCounters{stats.Packets, stats.Drops, stats.QueueLength}
		}
	}
	return counters, nil
}
