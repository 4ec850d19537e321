package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/psfpd/psfpd/internal/softswitch/interp"
	"github.com/psfpd/psfpd/internal/softswitch/kernel/codegen"
	"github.com/psfpd/psfpd/internal/softswitch/kernel/flow"
)

// Process implements softswitch.Engine. The kernel gets only the head of the packet,
// and sends nothing itself.
func (m *machine) Process(port uint16, packet []byte, now int64, trace *interp.Trace) error {
	trace.Outputs = trace.Outputs[:0]
	if len(trace.Watch) > 0 {
		return errors.New("the fields of a frame can be watched only in the interpreter")
	}
	l, start := m.layout, m.routines.Headroom
	workspace := m.memory[l.LocateWorkspace(l.WorkspaceCount-1):]
	frame, loaded := workspace[l.Frame:], min(len(packet), l.Window)
	copy(frame[l.Buffer+start:], packet[:loaded])
	frame.writeCell(l.LocateVariable(flow.Start), uint64(start))
	frame.writeCell(l.LocateVariable(flow.End), uint64(start+len(packet)))
	frame.writeCell(l.LocateVariable(flow.Now), uint64(now))
	frame.writeCell(l.LocateVariable(flow.Port), uint64(port))
	frame.writeCell(l.LocateVariable(flow.FieldList), 0)
	frame.writeCell(l.LocateVariable(flow.Passes), 0)
	workspace.uint64At(codegen.Loaded).Store(uint64(start + loaded))
	workspace.uint64At(codegen.OutputsUsed).Store(0)
	workspace.uint64At(codegen.LossCode).Store(0)

	// The kernel requires an Ethernet header to run a program on.
	context, header := make([]byte, codegen.SkbSize), make([]byte, 14)
	binary.NativeEndian.PutUint32(context[codegen.SkbPort:], codegen.Injected)
	if _, err := m.program.Run(&ebpf.RunOptions{Data: header, Context: context}); err != nil {
		return fmt.Errorf("run the program in the kernel: %w", err)
	}
	m.collectOutputs(m.memory[l.Outputs:][:workspace.uint64At(codegen.OutputsUsed).Load()], packet[loaded:], trace)
	switch codegen.Loss(workspace.uint64At(codegen.LossCode).Load()) - 1 {
	case codegen.Looped:
		return interp.ErrLoop
	case codegen.Stalled:
		return errors.New("the packet timed out waiting for a lock that another CPU holds")
	case codegen.BufferFull:
		return errors.New("the packet has more copies than the output buffer of the kernel path holds")
	}
	return nil
}

// collectOutputs appends tail, the part of the packet that the kernel did not get, to each copy in
// records.
func (m *machine) collectOutputs(records, tail []byte, trace *interp.Trace) {
	m.octets = m.octets[:0]
	for len(records) > 0 {
		output, length := parseRecord(records)
		head, start := output.Frame[:length-len(tail)], len(m.octets)
		m.octets = append(append(m.octets, head...), tail...)
		output.Frame = slices.Clip(m.octets[start:])
		trace.Outputs = append(trace.Outputs, output)
		records = records[(codegen.RecordSize+len(head)+7)&^7:]
	}
}

// parseRecord returns all octets after the header as the frame.
func parseRecord(record []byte) (output interp.Output, length int) {
	output.Port, output.Queue = binary.NativeEndian.Uint16(record[codegen.RecordPort:]), record[codegen.RecordQueue]
	output.Frame = record[codegen.RecordSize:]
	return output, int(binary.NativeEndian.Uint32(record[codegen.RecordLength:]))
}
