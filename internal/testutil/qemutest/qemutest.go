// Package qemutest runs a test in a virtual machine, for kernel features that the
// host may lack. The machine is emulated, and has no network.
package qemutest

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/testutil"
)

const (
	// kernelVariable names a directory into which a Debian kernel package has been unpacked.
	kernelVariable = "PSFPD_QEMU_KERNEL"
	guestVariable  = "PSFPD_TEST_GUEST"

	// initScript takes the modules, and the test's pattern and flags.
	initScript = `#!/bin/busybox sh
export PATH=/bin PSFPD_BINARY=/bin/psfpd HOME=/tmp ` + guestVariable + `=1
busybox mount -t proc none /proc
busybox mount -t sysfs none /sys
busybox mount -t devtmpfs none /dev
for module in %s; do busybox insmod /$module.ko; done
echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6
ip link set lo up
/bin/guest.test -test.run '%s' -test.v %s
busybox poweroff -f
`
)

// A Guest has psfpd, ip and tc.
type Guest struct {
	Cores, MemoryMiB int
	// Modules are loaded in this order. Each is a path below the kernel's "kernel" directory, with no extension.
	Modules []string
	// Flags are passed to the test binary in the guest.
	Flags   []string
	Timeout time.Duration
}

// Run starts a top-level test again as root of the guest, and runs test there. It
// skips if no kernel is given.
func (g Guest) Run(t *testing.T, test func(*testing.T)) {
	if os.Getenv(guestVariable) != "" {
		test(t)
		return
	}
	kernel := os.Getenv(kernelVariable)
	if kernel == "" {
		t.Skipf("needs qemu-system-x86_64, busybox, cpio, and an unpacked Debian kernel in $%s", kernelVariable)
	}
	ctx, cancel := context.WithTimeout(t.Context(), g.Timeout)
	defer cancel()
	qemu := exec.CommandContext(ctx, "qemu-system-x86_64", "-accel", "tcg",
		"-smp", fmt.Sprint(g.Cores), "-m", fmt.Sprint(g.MemoryMiB),
		"-display", "none", "-serial", "stdio", "-no-reboot", "-nic", "none",
		// On a busy host the kernel's checks of its timer and of the TSC fail: it panics, or falls
		// back to a clock source that is slow to emulate.
		"-append", "console=ttyS0 loglevel=3 panic=-1 no_timer_check tsc=reliable",
		"-kernel", findSingleFile(t, kernel, "boot/vmlinuz-*"), "-initrd", g.buildInitrd(t, kernel))
	var console strings.Builder
	qemu.Stdout = io.MultiWriter(&console, t.Output())
	qemu.Stderr = qemu.Stdout
	if err := qemu.Run(); err != nil || !strings.Contains(console.String(), "--- PASS: "+t.Name()+" ") {
		t.Errorf("the test did not pass in the guest: %v", err)
	}
}

// getRunPattern selects t, and those of its subtests that -test.run selects on the host.
func getRunPattern(t *testing.T) string {
	pattern := "^" + t.Name() + "$"
	if _, subtests, found := strings.Cut(flag.Lookup("test.run").Value.String(), "/"); found {
		pattern += "/" + subtests
	}
	return pattern
}

// RunTC runs the command tc with args, which are separated by spaces, and returns its output.
func RunTC(t *testing.T, args string) string {
	t.Helper()
	return testutil.RunCommand(t, "tc", strings.Fields(args)...)
}

func findSingleFile(t *testing.T, dir, pattern string) string {
	found, err := filepath.Glob(filepath.Join(dir, pattern))
	if err != nil || len(found) != 1 {
		t.Fatalf("%s has %d files that match %s, want one", dir, len(found), pattern)
	}
	return found[0]
}

// listGuestFiles maps the guest's path of each program and library to the host's.
func listGuestFiles(t *testing.T) map[string]string {
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin")
	files := map[string]string{}
	for name, path := range map[string]string{
		"guest.test": os.Args[0], "psfpd": testutil.BuildBinary(t),
		"busybox": testutil.RequireProgram(t, "busybox"), "ip": testutil.RequireProgram(t, "ip"), "tc": testutil.RequireProgram(t, "tc"),
	} {
		files["bin/"+name] = path
		// ldd fails for a static program.
		libraries, _ := exec.Command("ldd", path).Output()
		for _, library := range regexp.MustCompile(`/\S+`).FindAllString(string(libraries), -1) {
			files[library] = library
		}
	}
	return files
}

// buildInitrd returns the path of an archive with the guest's only file system.
func (g Guest) buildInitrd(t *testing.T, kernel string) string {
	root, files := t.TempDir(), listGuestFiles(t)
	var modules []string
	for _, module := range g.Modules {
		// The module may be compressed, which insmod detects from its content.
		name := filepath.Base(module)
		files[name+".ko"] = findSingleFile(t, kernel, "lib/modules/*/kernel/"+module+".ko*")
		modules = append(modules, name)
	}
	for to, from := range files {
		content, err := os.ReadFile(from)
		testutil.Must(t, err)
		testutil.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(root, to)), 0o755))
		testutil.Must(t, os.WriteFile(filepath.Join(root, to), content, 0o755))
	}
	script := fmt.Sprintf(initScript, strings.Join(modules, " "), getRunPattern(t), strings.Join(g.Flags, " "))
	testutil.Must(t, os.WriteFile(filepath.Join(root, "init"), []byte(script), 0o755))
	archive := filepath.Join(t.TempDir(), "initrd")
	pack := exec.Command("sh", "-c", `mkdir proc sys dev tmp && find . | cpio -o -H newc > "$0"`, archive)
	pack.Dir = root
	if out, err := pack.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return archive
}
