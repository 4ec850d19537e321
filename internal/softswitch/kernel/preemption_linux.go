package kernel

import (
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"
)

// isRealtimeKernel reports whether the kernel is built with PREEMPT_RT.
func isRealtimeKernel() bool {
	var name unix.Utsname
	return unix.Uname(&name) == nil && strings.Contains(unix.ByteSliceToString(name.Version[:]), "PREEMPT_RT")
}

// newGuardMap returns the map for codegen.Maps.Guards. Each lock has its own cache line.
func newGuardMap(cpuCount int) (*ebpf.Map, error) {
	const valueSize = 64
	word := &btf.Int{Name: "unsigned int", Size: 4}
	lock := &btf.Struct{Name: "bpf_spin_lock", Size: 4, Members: []btf.Member{{Name: "val", Type: word}}}
	return ebpf.NewMap(&ebpf.MapSpec{
		Name: "psfpd_guards", Type: ebpf.Array, KeySize: 4, ValueSize: valueSize, MaxEntries: uint32(cpuCount),
		Key: word, Value: &btf.Struct{Name: "guard", Size: valueSize, Members: []btf.Member{{Name: "lock", Type: lock}}},
	})
}
