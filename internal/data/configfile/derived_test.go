package configfile_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/data/datastore"
)

// unnamedStream has an identity for a destination, and a filter with its own gate.
type unnamedStream struct{ index, handle, filterID, destination int }

func applyDerived(t *testing.T, base datastore.Tree, streams ...unnamedStream) datastore.Tree {
	t.Helper()
	var identities, filters, gates strings.Builder
	for _, s := range streams {
		fmt.Fprintf(&identities, `<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">
			<index>%d</index><handle>%d</handle><null-stream-identification>
			<destination-mac>02-00-00-00-00-%02X</destination-mac><vlan>1</vlan>
			</null-stream-identification></stream-identity>`, s.index, s.handle, s.destination)
		fmt.Fprintf(&filters, `<stream-filter-instance-table><stream-filter-instance-id>%d</stream-filter-instance-id>
			<stream-handle>%d</stream-handle><priority-spec>wildcard</priority-spec><max-sdu-size>0</max-sdu-size>
			<stream-gate-ref>%[2]d</stream-gate-ref></stream-filter-instance-table>`, s.filterID, s.handle)
		fmt.Fprintf(&gates, `<stream-gate-instance-table><stream-gate-instance-id>%d</stream-gate-instance-id>
			</stream-gate-instance-table>`, s.handle)
	}
	file, err := configfile.Parse("derived", fmt.Appendf(nil, `<?xml version="1.0"?>%s%s
		<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"><bridge><name>br0</name><component><name>c0</name>
		<stream-filters xmlns=%[5]q>%[3]s</stream-filters><stream-gates xmlns=%[5]q>%[4]s</stream-gates>
		</component></bridge></bridges>`, configfile.DerivedHeader, &identities, &filters, &gates,
		"urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"))
	if err != nil {
		t.Fatal(err)
	}
	steps, err := file.ApplySteps(base)
	if err != nil {
		t.Fatal(err)
	}
	return steps[0].After
}

func TestDerivedFileReplacesOnlyItsOwnStreams(t *testing.T) {
	type streams = []unnamedStream
	for name, c := range map[string]struct{ base, file, expected streams }{
		"ids by row number become hashes": {
			streams{{1, 1, 1, 1}, {2, 2, 2, 2}}, streams{{500, 600, 700, 1}}, streams{{500, 600, 700, 1}, {2, 2, 2, 2}},
		},
		"a row with an id changes its destination": {
			streams{{500, 600, 7, 1}}, streams{{501, 601, 7, 2}}, streams{{501, 601, 7, 2}},
		},
		"a row changes its id": {
			streams{{500, 600, 7, 1}}, streams{{500, 600, 8, 1}}, streams{{500, 600, 8, 1}},
		},
		"ids by row number shift": {
			streams{{1, 1, 1, 1}, {2, 2, 2, 2}}, streams{{1, 1, 1, 2}}, streams{{1, 1, 1, 2}},
		},
		"an index collides with that of another list": {
			streams{{500, 600, 700, 1}, {501, 601, 701, 2}}, streams{{500, 603, 703, 3}},
			streams{{502, 600, 700, 1}, {501, 601, 701, 2}, {500, 603, 703, 3}},
		},
	} {
		var empty datastore.Tree
		got, expected := applyDerived(t, applyDerived(t, empty, c.base...), c.file...), applyDerived(t, empty, c.expected...)
		if !got.Equal(expected) {
			t.Errorf("%s: got\n%s", name, got)
		}
	}
}
