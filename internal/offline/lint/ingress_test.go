package lint_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/lint"
	"github.com/psfpd/psfpd/translate"
)

func TestIngressFilteringWarning(t *testing.T) {
	for _, c := range []struct {
		pvid    uint32
		members []uint32
		warns   bool
	}{{1, nil, true}, {1, []uint32{2}, true}, {1, []uint32{1}, false}, {5, nil, false}} {
		config := newValidConfig()
		config.Topology.Interfaces = []model.Interface{{Name: "eth0", Enabled: true, PVID: c.pvid, IngressFiltering: true}}
		if c.members != nil {
			config.Forwarding = &model.Forwarding{
				Registrations: []*model.Registration{{VLANs: []model.VIDRange{{First: 5, Last: 5}}, Tagged: c.members}},
			}
		}
		warnings := fmt.Sprint(lint.Check(translate.Features(), config, listPorts(), 0))
		if strings.Contains(warnings, "on eth0 discards all frames of VLAN 5") != c.warns {
			t.Errorf("%+v: the warnings are %s", c, warnings)
		}
	}
}
