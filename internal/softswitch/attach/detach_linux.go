package attach

import (
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/psfpd/psfpd/internal/softswitch/netdev"
)

// Detach reverts the changes of a terminated process to the interfaces in names. If names is
// empty, it does so for all that no running switch has locked. It returns the names of those that
// it has changed.
func Detach(names []string) (detached []string, err error) {
	explicit := len(names) > 0
	if !explicit {
		all, err := net.Interfaces()
		if err != nil {
			return nil, fmt.Errorf("list the interfaces: %w", err)
		}
		for _, i := range all {
			if !strings.HasPrefix(i.Name, netdev.SegmenterPrefix) {
				names = append(names, i.Name)
			}
		}
	}
	var errs []error
	for _, name := range names {
		changed, err := detachInterface(name)
		if changed {
			detached = append(detached, name)
		}
		if explicit || !errors.Is(err, errInterfaceLocked) {
			errs = append(errs, err)
		}
	}
	return detached, errors.Join(errs...)
}

func detachInterface(name string) (changed bool, err error) {
	link, err := netdev.FindLink(name)
	if err != nil {
		return false, fmt.Errorf("read the interface %s: %w", name, err)
	}
	if link == nil {
		return false, fmt.Errorf("this network namespace has no interface %s", name)
	}
	if !netdev.IsModified(link) {
		return false, nil
	}
	lock, err := lockInterface(name)
	if err != nil {
		return false, err
	}
	defer lock.Close()
	err = netdev.Restore(link.Index)
	return err == nil, err
}
