package netnstest

import (
	"os"
	"os/exec"
	"syscall"
)

// runIsolated runs a command as root of new namespaces.
func runIsolated(cmd *exec.Cmd) ([]byte, error) {
	if os.Geteuid() == 0 {
		// This way, Go also keeps new mounts from reaching the host.
		cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS}
	} else {
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET | syscall.CLONE_NEWNS,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		}
	}
	return cmd.CombinedOutput()
}
