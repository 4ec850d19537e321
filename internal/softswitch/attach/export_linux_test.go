package attach

// RefreshInterfaces applies changes of the interfaces without waiting for their notifications.
func (b *Bridge) RefreshInterfaces() error {
	if b.kernel == nil {
		return nil
	}
	return b.kernel.bindAllPorts()
}

// DescribeTimestamps exports describeTimestamps.
var DescribeTimestamps = describeTimestamps
