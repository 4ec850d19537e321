package netnstest

import (
	"runtime"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// ListCPUs returns the CPUs on which this process may run.
func ListCPUs(t testing.TB) (cores []int) {
	t.Helper()
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		t.Fatal(err)
	}
	for core := 0; len(cores) < allowed.Count(); core++ {
		if allowed.IsSet(core) {
			cores = append(cores, core)
		}
	}
	return cores
}

// PinToCPU pins the calling goroutine to core. Its thread terminates with the goroutine.
func PinToCPU(core int) error {
	runtime.LockOSThread()
	var mask unix.CPUSet
	mask.Set(core)
	return unix.SchedSetaffinity(0, &mask)
}

// RunOnTwoCPUs calls send for the senders 0 and 1 concurrently, on separate CPUs if there are two. The
// kernel processes a frame from a veth pair on the CPU that sends it.
func RunOnTwoCPUs(t testing.TB, send func(sender int) error) {
	t.Helper()
	cores := ListCPUs(t)
	var pinned, done sync.WaitGroup
	pinned.Add(2)
	for sender := range 2 {
		done.Go(func() {
			err := PinToCPU(cores[sender%len(cores)])
			pinned.Done()
			pinned.Wait()
			if err == nil {
				err = send(sender)
			}
			if err != nil {
				t.Errorf("sender %d: %v", sender, err)
			}
		})
	}
	done.Wait()
}
