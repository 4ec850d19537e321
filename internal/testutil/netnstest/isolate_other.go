//go:build !linux

package netnstest

import (
	"errors"
	"os/exec"
)

func runIsolated(*exec.Cmd) ([]byte, error) {
	return nil, errors.New("network namespaces require Linux")
}
