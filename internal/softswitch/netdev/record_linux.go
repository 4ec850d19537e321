package netdev

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// A record is an alternative name of an interface that names one setting to restore. It
// is written before the setting changes. The index makes it unique in the namespace.
var recordPattern = regexp.MustCompile(`^psfpd-\d+-restore-(.+)$`)

// The settings other than offloads, which are recorded under their feature names.
const (
	settingPromiscuous = "promisc"
	settingQdisc       = "clsact"
	// The previous value follows this prefix.
	settingTimestampFilter = "rx-filter-"
)

// listRecords maps each recorded setting to its alternative name.
func listRecords(link *Link) map[string]string {
	records := map[string]string{}
	for _, name := range link.AltNames {
		if match := recordPattern.FindStringSubmatch(name); match != nil {
			records[match[1]] = name
		}
	}
	return records
}

func addRecord(link *Link, setting string) error {
	if _, exists := listRecords(link)[setting]; exists {
		return nil
	}
	err := changeAltName(unix.RTM_NEWLINKPROP, link.Index, fmt.Sprintf("psfpd-%d-restore-%s", link.Index, setting))
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("record the setting %s: %w", setting, err)
	}
	return nil
}

// IsModified reports whether Restore has anything to revert on link.
func IsModified(link *Link) bool {
	return len(listRecords(link)) > 0 || slices.ContainsFunc(listFilters(link.Index, Ingress, Egress), isOwnFilter)
}

// Restore reverts all changes that any psfpd process has made to an interface. An
// interface that no longer exists is no error.
func Restore(index int) error { return restoreLink(index, SystemTimestamps{}) }

func restoreLink(index int, timestamps TimestampDriver) error {
	link, err := getLinkByIndex(index)
	if errors.Is(err, unix.ENODEV) {
		return nil
	}
	if err != nil {
		return err
	}
	errs := []error{removeFilters(index)}
	for setting, record := range listRecords(link) {
		err := restoreSetting(link, setting, timestamps)
		if err == nil {
			err = changeAltName(unix.RTM_DELLINKPROP, link.Index, record)
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("setting %s: %w", setting, err))
		}
	}
	if err := errors.Join(errs...); err != nil && !errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("restore %s: %w", link.Name, err)
	}
	return nil
}

func restoreSetting(link *Link, setting string, timestamps TimestampDriver) error {
	if previous, isFilter := strings.CutPrefix(setting, settingTimestampFilter); isFilter {
		return restoreTimestampFilter(timestamps, link.Name, previous)
	}
	switch setting {
	case settingPromiscuous:
		return setFlag(link.Index, unix.IFF_PROMISC, false)
	case settingQdisc:
		return removeEmptyQdisc(link.Index)
	}
	return enableFeature(link, setting)
}

// KeepPromiscuous makes link promiscuous until Restore. A packet socket does so only
// while its process runs.
func KeepPromiscuous(link *Link) error {
	if link.Flags&unix.IFF_PROMISC != 0 {
		return nil
	}
	if err := addRecord(link, settingPromiscuous); err != nil {
		return err
	}
	return setFlag(link.Index, unix.IFF_PROMISC, true)
}
