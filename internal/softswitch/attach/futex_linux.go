package attach

import (
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The operations of futex(2), within one process.
const futexWait, futexWake = 128, 129

// A preciseTimer lets one goroutine sleep with far less jitter than Go's timers have.
type preciseTimer struct{ signaled uint32 }

// lockThread locks the calling goroutine to a thread with minimal timer slack and a raised
// priority. Without CAP_SYS_NICE the thread keeps its priority.
func (*preciseTimer) lockThread() {
	const priority = -15
	runtime.LockOSThread()
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), priority)
}

// sleep returns early if wake has been called since the last sleep, and may return spuriously.
func (a *preciseTimer) sleep(d time.Duration) {
	timeout := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.Syscall6(unix.SYS_FUTEX,
		uintptr(unsafe.Pointer(&a.signaled)), futexWait, 0, uintptr(unsafe.Pointer(&timeout)), 0, 0)
	atomic.StoreUint32(&a.signaled, 0)
}

func (a *preciseTimer) wake() {
	if atomic.SwapUint32(&a.signaled, 1) == 0 {
		_, _, _ = unix.Syscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&a.signaled)), futexWake, 1)
	}
}
