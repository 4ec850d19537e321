package netdev

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/softswitch/tc"
)

// A Slot is the position of a tc filter: a hook of the clsact qdisc, and a priority.
type Slot struct {
	hook     Hook
	priority uint16
}

// The priorities, in the order in which the filters run.
const (
	blockPriority = 1 + iota
	stubPriority
	pipelinePriority
)

// filterHandle distinguishes psfpd's filters from others. It is "psfp" in ASCII.
const filterHandle = 0x70736670

// These are from linux/pkt_sched.h and linux/pkt_cls.h.
const (
	clsactParent, clsactHandle = 0xFFFFFFF1, 0xFFFF0000

	bpfOpsLength, bpfOps, bpfFD, bpfName, bpfFlags, bpfID = 4, 5, 6, 7, 8, 11
	flagDirectAction                                      = 1
	actionDrop                                            = 2
)

// A Hook is one of the two directions of an interface.
type Hook uint32

// The hooks of the clsact qdisc.
const (
	Ingress Hook = 0xFFFFFFF2
	Egress  Hook = 0xFFFFFFF3
)

// StubSlot returns the slot of the short program that runs before the pipeline.
func (h Hook) StubSlot() Slot { return Slot{h, stubPriority} }

// PipelineSlot returns the slot of the compiled pipeline.
func (h Hook) PipelineSlot() Slot { return Slot{h, pipelinePriority} }

func (h Hook) blockSlot() Slot { return Slot{h, blockPriority} }

// buildHeader addresses psfpd's filter in the slot of an interface.
func (s Slot) buildHeader(index int) tc.Header {
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	return tc.Header{
		Index: int32(index), Handle: filterHandle, Parent: uint32(s.hook), Info: uint32(s.priority)<<16 | uint32(protocol),
	}
}

// listFilters returns the filters of an interface at hooks. One that can't be read has none.
func listFilters(index int, hooks ...Hook) (filters []tc.Object) {
	for _, hook := range hooks {
		objects, _ := tc.ListObjects(unix.RTM_GETTFILTER, tc.Header{Index: int32(index), Parent: uint32(hook)})
		// The object with no handle describes the classifier of a priority.
		filters = append(filters, slices.DeleteFunc(objects, func(o tc.Object) bool { return o.Handle == 0 })...)
	}
	return filters
}

// CountFilters returns the number of filters of any owner at a hook of an interface.
func CountFilters(index int, hook Hook) int { return len(listFilters(index, hook)) }

func isOwnFilter(filter tc.Object) bool { return filter.Kind == "bpf" && filter.Handle == filterHandle }

// findFilter returns psfpd's filter in a slot, or nil.
func findFilter(index int, slot Slot) *tc.Object {
	if index == 0 {
		return nil
	}
	for _, filter := range listFilters(index, slot.hook) {
		if isOwnFilter(filter) && uint16(filter.Info>>16) == slot.priority {
			return &filter
		}
	}
	return nil
}

// GetProgramID returns the id of the eBPF program in a slot, or 0.
func GetProgramID(index int, slot Slot) uint32 {
	filter := findFilter(index, slot)
	if filter == nil {
		return 0
	}
	options, err := netlink.NewAttributeDecoder(filter.Options)
	for err == nil && options.Next() {
		if options.Type() == bpfID {
			return options.Uint32()
		}
	}
	return 0
}

// sendRequest ignores a warning, since the kernel has applied the request.
func sendRequest(request tc.Request) error {
	_, err := request.Send()
	return simplifyError(err)
}

// getIngressQdiscKind returns "clsact" or "ingress", or "" if an interface has neither.
func getIngressQdiscKind(index int) string {
	qdiscs, _ := tc.ListObjects(unix.RTM_GETQDISC, tc.Header{Index: int32(index)})
	if i := slices.IndexFunc(qdiscs, func(q tc.Object) bool { return q.Parent == clsactParent }); i >= 0 {
		return qdiscs[i].Kind
	}
	return ""
}

// HasTaprio reports whether taprio is the root qdisc of an interface.
func HasTaprio(index int) bool {
	link, err := getLinkByIndex(index)
	return err == nil && link.QueueDisc == "taprio"
}

func changeClsact(messageType netlink.HeaderType, flags netlink.HeaderFlags, index int) error {
	return sendRequest(tc.Request{
		Type: messageType, Flags: flags, Kind: "clsact", Index: int32(index), Parent: clsactParent, Handle: clsactHandle,
	})
}

// ensureQdisc gives an interface a qdisc that has the hook of slot.
func ensureQdisc(index int, slot Slot) error {
	link, err := getLinkByIndex(index)
	if err != nil {
		return err
	}
	if kind := getIngressQdiscKind(index); kind != "" {
		if kind != "clsact" && slot.hook == Egress {
			return fmt.Errorf("the qdisc ingress has no egress hook; remove it with `tc qdisc del dev %s ingress`", link.Name)
		}
		return nil
	}
	if err := addRecord(link, settingQdisc); err != nil {
		return err
	}
	if err := changeClsact(unix.RTM_NEWQDISC, netlink.Create|netlink.Excl, index); err != nil {
		return fmt.Errorf("add the qdisc clsact (CONFIG_NET_SCH_INGRESS): %w", err)
	}
	return nil
}

func removeEmptyQdisc(index int) error {
	if getIngressQdiscKind(index) == "" || len(listFilters(index, Ingress, Egress)) > 0 {
		return nil
	}
	return changeClsact(unix.RTM_DELQDISC, 0, index)
}

// setFilter creates or replaces the filter in a slot. encodeProgram adds the options that
// give its program.
func setFilter(index int, slot Slot, encodeProgram func(*netlink.AttributeEncoder)) error {
	if err := ensureQdisc(index, slot); err != nil {
		return err
	}
	err := sendRequest(tc.Request{
		Type: unix.RTM_NEWTFILTER, Flags: netlink.Create, Header: slot.buildHeader(index), Kind: "bpf",
		EncodeAttributes: func(attributes *netlink.AttributeEncoder) {
			attributes.Nested(tc.AttributeOptions, func(options *netlink.AttributeEncoder) error {
				encodeProgram(options)
				options.Uint32(bpfFlags, flagDirectAction)
				return nil
			})
		},
	})
	if err != nil {
		return fmt.Errorf("add a tc filter of kind bpf (CONFIG_NET_CLS_BPF) at priority %d, "+
			"which no other filter may use: %w", slot.priority, err)
	}
	return nil
}

// AttachProgram puts the eBPF program with the descriptor fd in a slot. Each frame passes
// through either the previous program of the slot or this one.
func AttachProgram(index int, slot Slot, fd int) error {
	return setFilter(index, slot, func(options *netlink.AttributeEncoder) {
		options.Uint32(bpfFD, uint32(fd))
		options.String(bpfName, "psfpd")
	})
}

// ClearSlot removes psfpd's filter from a slot, if there is one.
func ClearSlot(index int, slot Slot) error {
	if findFilter(index, slot) == nil {
		return nil
	}
	return sendRequest(tc.Request{Type: unix.RTM_DELTFILTER, Header: slot.buildHeader(index), Kind: "bpf"})
}

// DetachPrograms removes the stub and the pipeline from the ingress of an interface, and
// its segmenter with them.
func DetachPrograms(index int) error {
	// The pipeline must not run without the stub, which gives it the port.
	if err := ClearSlot(index, Ingress.PipelineSlot()); err != nil {
		return err
	}
	return errors.Join(ClearSlot(index, Ingress.StubSlot()), removeSegmenter(index))
}

func removeFilters(index int) error {
	return errors.Join(DetachPrograms(index), ClearSlot(index, Egress.StubSlot()), SetBlocked(index, false))
}

// SetBlocked makes an interface drop all frames in both directions, or stop doing so. It
// uses classic BPF, so it needs CAP_NET_ADMIN and no other capability.
func SetBlocked(index int, blocked bool) error {
	for _, slot := range []Slot{Ingress.blockSlot(), Egress.blockSlot()} {
		var err error
		switch {
		case !blocked:
			err = ClearSlot(index, slot)
		case findFilter(index, slot) == nil:
			err = addDropFilter(index, slot)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func addDropFilter(index int, slot Slot) error {
	return setFilter(index, slot, func(options *netlink.AttributeEncoder) {
		options.Uint16(bpfOpsLength, 1)
		options.Bytes(bpfOps, tc.EncodeStruct(unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: actionDrop}))
	})
}
