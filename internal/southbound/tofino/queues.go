package tofino

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

// trafficClasses is the number of queues that the pipeline uses on each port.
const trafficClasses = 8

func newTrafficManagerEntry(table string, port uint16) bfrt.Entry {
	return bfrt.Entry{Table: table, Key: bfrt.Fields{"dev_port": bfrt.Number(uint64(port), 4)}}
}

// prepareQueues configures strict priority among the queues of each port. By default they have
// equal priority, and an IPV would give no precedence.
func (s *Switch) prepareQueues(ctx context.Context) (changes []string, err error) {
	var failures []error
	for _, p := range s.options.Setup.Ports {
		changed, err := s.setQueuePriorities(ctx, p)
		if err != nil {
			failures = append(failures, fmt.Errorf("rank the queues of port %+q: %w", p.Name, err))
		} else if changed {
			changes = append(changes, fmt.Sprintf("ranked the queues of port %+q", p.Name))
		}
	}
	return changes, errors.Join(failures...)
}

func (s *Switch) setQueuePriorities(ctx context.Context, p model.Port) (changed bool, err error) {
	// The four ports of a group share its queues, by their speeds.
	port, err := s.readEntry(ctx, newTrafficManagerEntry("tf1.tm.port.cfg", p.Number), "pg_id", "egress_qid_queues")
	if err != nil {
		return false, err
	}
	queues := port["egress_qid_queues"].List()
	if len(queues) < trafficClasses {
		return false, errors.New("it has no queues yet")
	}
	queries := make([]bfrt.Query, trafficClasses)
	for class := range queries {
		queries[class] = bfrt.Query{Fields: []string{"max_priority"}, Entry: bfrt.Entry{
			Table: "tf1.tm.queue.sched_cfg", Pipe: new(pipeline.PipeOf(p.Number)),
			Key: bfrt.Fields{"pg_id": port["pg_id"], "pg_queue": bfrt.Number(uint64(queues[class]), 1)},
		}}
	}
	results, err := s.driver.Read(ctx, queries...)
	if err != nil {
		return false, err
	}
	for class, a := range results {
		if a.Err != nil {
			return changed, a.Err
		}
		if parsePriority(a.Data["max_priority"].Text()) == class {
			continue
		}
		queue := queries[class].Entry
		queue.Data = bfrt.Fields{"max_priority": bfrt.Text(strconv.Itoa(class))}
		if err := s.driver.Write(ctx, bfrt.Modify, queue); err != nil {
			return changed, err
		}
		changed = true
	}
	return changed, nil
}

// parsePriority parses a queue's priority. The lowest and the highest also have a name. It
// returns -1 for any other text.
func parsePriority(text string) int {
	switch text {
	case "LOW":
		return 0
	case "HIGH":
		return trafficClasses - 1
	}
	if n, err := strconv.Atoi(text); err == nil {
		return n
	}
	return -1
}
