package taprio

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/softswitch/tc"
)

// The digest is that of requests which test/shaping has checked against a kernel with
// taprio. Run those tests before changing it.
func TestRequestEncodingIsStable(t *testing.T) {
	const want = "6181e95dc7b2ebeb52d2cbfed04844065d8e6fc50a1a435e488889d942df572c"
	if binary.NativeEndian.Uint16([]byte{1, 0}) != 1 {
		t.Skip("the digest is for a little-endian host")
	}
	list := &gateList{cycle: time.Millisecond, entries: []entry{{0x80, 200_000}, {0x7f, 800_000}}}
	queues := queueMap{{7, 7}, {6, 6}, {5, 5}, {0, 4}}
	var requests []tc.Request
	for _, mtu := range []int{68, 1500, 65000} {
		for mode := range 4 {
			requests = append(requests, buildScheduleRequest(scheduleRequest{
				link: Link{Index: 2, MTU: mtu}, queues: queues, list: list, base: 7,
				isCreation: mode&1 != 0, isOffloaded: mode&2 != 0,
			}))
		}
	}
	digest := sha256.New()
	for _, request := range append(requests, buildPriorityRequest(2, 3, queues[3]), buildRootRequest(unix.RTM_DELQDISC, 2)) {
		message, err := request.Encode()
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprintf(digest, "%d %x %x\n", message.Header.Type, uint16(message.Header.Flags), message.Data)
	}
	if got := fmt.Sprintf("%x", digest.Sum(nil)); got != want {
		t.Errorf("the digest of the requests is %s, want %s", got, want)
	}
}
