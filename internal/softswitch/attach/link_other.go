//go:build !linux

package attach

// A linkReader reads the state and the counters of interfaces. It needs Linux.
type linkReader struct{}

func openLinkReader() (*linkReader, error) { return nil, errNotLinux }

func (*linkReader) Close() {}

func (*linkReader) readLink(string) (kernelLink, error) { return kernelLink{}, errNotLinux }

func (*linkReader) readSpeed(string) uint64 { return 0 }
