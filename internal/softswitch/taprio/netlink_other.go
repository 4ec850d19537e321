//go:build !linux

package taprio

import "errors"

var errNotLinux = errors.New("only Linux has taprio")

type systemKernel struct{}

func (systemKernel) readDevice(Link) (device, error)                         { return device{}, errNotLinux }
func (systemKernel) setSchedule(scheduleRequest) error                       { return errNotLinux }
func (systemKernel) addPriorityQdisc(int, int, classRange) error             { return errNotLinux }
func (systemKernel) readClassCounters(int) (map[uint32]classCounters, error) { return nil, errNotLinux }
func (systemKernel) removeQdisc(int) error                                   { return errNotLinux }
