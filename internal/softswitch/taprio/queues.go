package taprio

import (
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline/tas"
)

// igcDriver is that of Intel's I225 and I226, which have four transmit queues.
const igcDriver = "igc"

// device is what the kernel reports of an interface.
type device struct {
	driver     string
	queueCount int
	// isPriorityReversed is igc's private flag reverse-tsn-txq-prio.
	isPriorityReversed bool
	// hasModernTaprio is set from Linux 6.6, whose software taprio serves the highest
	// class first and reports statistics for each queue.
	hasModernTaprio bool
}

// checkDriver accepts the drivers that have no ndo_select_queue, and so put a frame in
// the transmit queue of its traffic class. The kernel does not report that property.
func (d device) checkDriver() error {
	if slices.Contains([]string{igcDriver, "fsl_enetc", "am65-cpsw-nuss", "veth", "macvlan"}, d.driver) {
		return nil
	}
	return fmt.Errorf("the driver %q may choose transmit queues by itself, which breaks taprio's gates", d.driver)
}

// classRange is the traffic classes, from low to high, that share a transmit queue.
type classRange struct{ low, high int }

// queueMap has the classes of each transmit queue, by its index.
type queueMap []classRange

// mapQueues gives each traffic class a transmit queue. Where there are too few, adjacent
// classes with the same gate share one, the lowest classes first.
func mapQueues(list *gateList, d device) (queueMap, error) {
	var queues queueMap
	excessCount := tas.QueueCount - d.queueCount
	for class := range tas.QueueCount {
		if excessCount > 0 && class > 0 && list.haveSameGate(class-1, class) {
			queues[len(queues)-1].high = class
			excessCount--
		} else {
			queues = append(queues, classRange{class, class})
		}
	}
	if required := max(len(queues), 2); required > d.queueCount {
		return nil, fmt.Errorf("taprio needs %d transmit queues for this schedule, and the interface has %d",
			required, d.queueCount)
	}
	if d.driver == igcDriver && !d.isPriorityReversed {
		// Its queue 0 has the highest priority, with and without offloading.
		slices.Reverse(queues)
	}
	return queues, nil
}

// supports reports whether the classes that share a queue have the same gate in list.
func (m queueMap) supports(list *gateList) bool {
	for _, classes := range m {
		for class := classes.low; class < classes.high; class++ {
			if !list.haveSameGate(class, class+1) {
				return false
			}
		}
	}
	return true
}

// findQueue returns the index of the transmit queue of a traffic class.
func (m queueMap) findQueue(class int) int {
	return slices.IndexFunc(m, func(r classRange) bool { return r.low <= class && class <= r.high })
}

// translateStates turns gate states by traffic class into gate states by transmit queue.
func (m queueMap) translateStates(states uint8) (mask uint8) {
	for queue, classes := range m {
		mask |= states >> classes.low & 1 << queue
	}
	return mask
}
