package plan_test

import (
	"iter"
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/plantest"
	"github.com/psfpd/psfpd/translate"
	"github.com/psfpd/psfpd/translate/plan"
)

// markerFeature stores one record, and writes no entries.
type markerFeature struct{}

func (markerFeature) Name() string                                    { return "marker" }
func (markerFeature) DecodeChange(*plan.Decoder)                      {}
func (markerFeature) ListTables(*plan.Target) []plan.TableSpec        { return nil }
func (markerFeature) NewPart(*plan.Target, uint32) (plan.Part, error) { return markerPart{}, nil }

type markerPart struct{ value string }

func (markerPart) Entries() iter.Seq[*table.Entry]     { return slices.Values([]*table.Entry(nil)) }
func (p markerPart) NewEditor(tx *plan.Tx) plan.Editor { return &markerEditor{p, tx} }

type markerEditor struct {
	part markerPart
	tx   *plan.Tx
}

func (e *markerEditor) Part() plan.Part { return e.part }

func (e *markerEditor) ApplyChange(*model.Change) {
	if !e.tx.IsRestoring() {
		e.part.value = "saved"
		e.tx.SaveRecord(plan.RecordKey{Kind: 'x'}, []byte(e.part.value))
	}
}

func (e *markerEditor) LoadRecord(key plan.RecordKey, value []byte) (bool, error) {
	if key.Kind == 'x' {
		e.part.value = string(value)
	}
	return key.Kind == 'x', nil
}

func TestAddedFeatureRestoresItsPart(t *testing.T) {
	features, target := append(translate.Features(), markerFeature{}), plantest.NewTarget(t, nil)
	empty, err := plan.New(features, target, 1)
	testutil.Must(t, err)
	planned, err := empty.Plan(plan.Request{Change: &model.Change{}})
	testutil.Must(t, err)
	if part, _ := plan.FindPart[markerPart](empty); part.value != "" {
		t.Errorf("Plan changed the previous part to %q", part.value)
	}
	records := func(yield func(key, value []byte) bool) {
		for _, r := range planned.Records {
			if !yield(r.Key, r.Value) {
				return
			}
		}
	}
	restored, err := plan.Restore(features, target, 1, &model.Change{}, records, 0)
	testutil.Must(t, err)
	if part, _ := plan.FindPart[markerPart](restored); part.value != "saved" {
		t.Errorf("the restored part has the value %q", part.value)
	}
	if _, err := plan.Restore(translate.Features(), target, 1, &model.Change{}, records, 0); err == nil {
		t.Error("Restore accepted a record that no feature owns")
	}
}

func TestNewRejectsFeaturesWithoutOrderingIndexes(t *testing.T) {
	if _, err := plan.New([]plan.Feature{markerFeature{}}, plantest.NewTarget(t, nil), 1); err == nil {
		t.Error("New returned no error")
	}
}
