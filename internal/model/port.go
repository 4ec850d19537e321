package model

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// DefaultPorts returns eth0 to eth7 as ports 0 to 7.
func DefaultPorts() []Port {
	ports := make([]Port, 8)
	for i := range ports {
		ports[i] = Port{Name: "eth" + strconv.Itoa(i), Number: uint16(i)}
	}
	return ports
}

// CheckPortName rejects a name that an interface can't have.
func CheckPortName(name string) error {
	if name == "" {
		return errors.New("a port has no name")
	}
	isInvalid := func(r rune) bool { return r == ' ' || r == unicode.ReplacementChar || !unicode.IsPrint(r) }
	if strings.ContainsFunc(name, isInvalid) {
		return fmt.Errorf("the name %q has a space or a character that does not print", name)
	}
	return nil
}
