package bridge

import (
	"slices"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

// decodedRegistration is a VLAN registration entry whose "normal" ports are not yet resolved.
type decodedRegistration struct {
	model.Registration
	normalTagged, normalUntagged []uint32
}

func decodeRegistration(d *plan.Decoder, c model.Component, entry *gen.VLANRegistration) (r decodedRegistration) {
	r.DatabaseKey = model.DatabaseKey{Component: c, Database: entry.GetDatabaseId(), VIDs: entry.GetVids()}
	r.VLANs = decodeVIDs(d, model.Object{Kind: model.RegistrationObject}, r.DatabaseKey, entry.EntryType == dynamicRegistration)
	for number, port := range bind.IterateSorted(entry.PortMap) {
		static := port.GetStaticVlanRegistrationEntries()
		control, untagged := static.GetRegistrarAdminControl(), static.GetVlanTransmitted() == gen.TransmittedUntagged
		list := &r.Tagged
		switch {
		case control == gen.RegistrarForbidden:
			list = &r.Forbidden
		case control == gen.RegistrarNormal && untagged:
			list = &r.normalUntagged
		case control == gen.RegistrarNormal:
			list = &r.normalTagged
		case untagged:
			list = &r.Untagged
		}
		*list = append(*list, number)
	}
	return r
}

// resolveNormalPorts decides whether the "normal" ports are members. That value delegates
// the decision to MVRP, which does not run. But some switches and CNCs write all members
// that way, so they are members of a VLAN to which no entry gives a fixed port.
func resolveNormalPorts(entries []decodedRegistration) (all []*model.Registration) {
	var hasFixedPort [maxVID + 1]bool
	for _, r := range entries {
		for _, vlans := range r.VLANs {
			for vid := vlans.First; vid <= vlans.Last && len(r.Tagged)+len(r.Untagged) > 0; vid++ {
				hasFixedPort[vid] = true
			}
		}
	}
	for _, r := range entries {
		if len(r.normalTagged)+len(r.normalUntagged) == 0 {
			all = append(all, &r.Registration)
			continue
		}
		withFixed, withoutFixed := r.Registration, r.Registration
		withFixed.VLANs, withoutFixed.VLANs = partitionVLANs(r.VLANs, &hasFixedPort)
		withFixed.AwaitingMVRP = slices.Sorted(slices.Values(slices.Concat(r.normalTagged, r.normalUntagged)))
		withFixed.Forbidden = slices.Sorted(slices.Values(slices.Concat(r.Forbidden, withFixed.AwaitingMVRP)))
		withoutFixed.Tagged, withoutFixed.Untagged = r.normalTagged, r.normalUntagged
		for _, part := range []*model.Registration{&withFixed, &withoutFixed} {
			if len(part.VLANs) > 0 {
				all = append(all, part)
			}
		}
	}
	return all
}

// partitionVLANs splits ranges into the VLANs for which isMarked is true, and the others.
func partitionVLANs(ranges []model.VIDRange, isMarked *[maxVID + 1]bool) (marked, others []model.VIDRange) {
	for _, r := range ranges {
		for vid := r.First; vid <= r.Last; vid++ {
			list := &others
			if isMarked[vid] {
				list = &marked
			}
			if n := len(*list); n > 0 && (*list)[n-1].Last == vid-1 {
				(*list)[n-1].Last = vid
			} else {
				*list = append(*list, model.VIDRange{First: vid, Last: vid})
			}
		}
	}
	return marked, others
}
