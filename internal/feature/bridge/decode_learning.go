package bridge

import (
	"fmt"
	"time"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

const sharedDatabaseReason = "all components share one filtering database"

// decodeLearning merges the learning parameters of component into f.
func decodeLearning(d *plan.Decoder, c model.Component, component *gen.Component, f *model.Forwarding) {
	o := model.Object{Kind: model.ComponentObject, Ref: model.Ref{Component: c}}
	// A default value does not conflict with that of another component.
	aging := time.Duration(component.GetFilteringDatabase().GetAgingTime()) * time.Second
	if aging != model.DefaultAgingTime {
		if f.AgingTime != 0 && f.AgingTime != aging {
			d.Rejectf(o, "filtering-database/aging-time", "its aging-time is %.0f s and another's %.0f s, and %s",
				aging.Seconds(), f.AgingTime.Seconds(), sharedDatabaseReason)
		}
		f.AgingTime = aging
	}
	if component.BridgeVlan == nil {
		return
	}
	// editVLAN applies edit to the VLAN vid, which is a key of list.
	editVLAN := func(list string, vid uint32, edit func(vlan *model.VLAN, node string)) {
		node := fmt.Sprintf("bridge-vlan/%s[vid=%d]", list, vid)
		if vid > maxVID {
			d.Rejectf(o, node, "%d is a local VLAN, and the switch has only VLANs 1 to %d", vid, maxVID)
			return
		}
		vlan := f.VLANs[uint16(vid)]
		edit(&vlan, node)
		if vlan != (model.VLAN{}) {
			f.VLANs[uint16(vid)] = vlan
		}
	}
	for vid, entry := range bind.IterateSorted(component.BridgeVlan.Vlan) {
		editVLAN("vlan", vid, func(vlan *model.VLAN, _ string) {
			vlan.NoLearning = vlan.NoLearning || !entry.GetLearning()
		})
	}
	for vid, entry := range bind.IterateSorted(component.BridgeVlan.VidToFid) {
		editVLAN("vid-to-fid", vid, func(vlan *model.VLAN, node string) {
			if entry.Fid == nil {
				return
			}
			if vlan.Database.Or(*entry.Fid) != *entry.Fid {
				d.Rejectf(o, node, "it gives VLAN %d the FID %d and another gives it %d, and %s",
					vid, *entry.Fid, vlan.Database.Value, sharedDatabaseReason)
			}
			vlan.Database = model.Some(*entry.Fid)
		})
	}
}
