package attach_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/softswitch/kernel/codegen"
	"github.com/psfpd/psfpd/internal/softswitch/netdev"
)

func TestTimestampSourceIsHardwareOnlyWhenUsed(t *testing.T) {
	if got := attach.DescribeTimestamps(nil, codegen.TimestampUsed); got != (device.Timestamps{Source: "hardware"}) {
		t.Errorf("got %+v", got)
	}
	for reason, got := range map[string]device.Timestamps{
		"eBPF can't read":  attach.DescribeTimestamps(nil, codegen.TimestampIsPointer),
		"no frame has had": attach.DescribeTimestamps(nil, codegen.TimestampUnseen),
		"not within":       attach.DescribeTimestamps(nil, codegen.TimestampOutOfRange),
		"are off":          attach.DescribeTimestamps(netdev.ErrTimestampsOff, codegen.TimestampUsed),
		"only some":        attach.DescribeTimestamps(errors.New("only some frames"), codegen.TimestampUsed),
	} {
		if got.Source != "software" || !strings.Contains(got.Reason, reason) {
			t.Errorf("got %+v, expected software and %q", got, reason)
		}
	}
}
