package tofino

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

const portTable = "$PORT"

func newPortEntry(table string, number uint16) bfrt.Entry {
	return bfrt.Entry{Table: table, Key: bfrt.Fields{"$DEV_PORT": bfrt.Number(uint64(number), 4)}}
}

// portState is a front port as the driver has it.
type portState struct {
	Link
	loopback    string
	enabled, up bool
}

// readPorts omits the ports that have not been added.
func (s *Switch) readPorts(ctx context.Context, numbers []uint16) (map[uint16]portState, error) {
	queries := make([]bfrt.Query, len(numbers))
	for i, number := range numbers {
		queries[i] = bfrt.Query{
			Entry:  newPortEntry(portTable, number),
			Fields: []string{"$SPEED", "$FEC", "$AUTO_NEGOTIATION", "$LOOPBACK_MODE", "$PORT_ENABLE", "$PORT_UP"},
		}
	}
	results, err := s.driver.Read(ctx, queries...)
	if err != nil {
		return nil, err
	}
	ports := map[uint16]portState{}
	for i, a := range results {
		if a.Err != nil && !errors.Is(a.Err, bfrt.ErrNotFound) {
			return nil, fmt.Errorf("read port %d: %w", numbers[i], a.Err)
		}
		link := Link{a.Data["$SPEED"].Text(), a.Data["$FEC"].Text(), a.Data["$AUTO_NEGOTIATION"].Text()}
		// The driver has two names for each FEC, and may return either.
		switch link.fec {
		case "BF_FEC_TYP_FC":
			link.fec = firecode
		case "BF_FEC_TYP_RS":
			link.fec = reedSolomon
		}
		// A port that could recirculate is found even if it was never added, with no speed.
		if link.bitsPerSecond() > 0 {
			ports[numbers[i]] = portState{
				link, a.Data["$LOOPBACK_MODE"].Text(), a.Data["$PORT_ENABLE"].Flag(), a.Data["$PORT_UP"].Flag(),
			}
		}
	}
	return ports, nil
}

// listLanePorts returns the numbers of all ports that could share a lane with those of s.
func (s Setup) listLanePorts() []uint16 {
	var numbers []uint16
	for _, p := range s.Ports {
		for _, number := range []uint16{p.Number, p.Recirculation} {
			for lane := range uint16(lanesInGroup) {
				numbers = append(numbers, number-number%lanesInGroup+lane)
			}
		}
	}
	slices.Sort(numbers)
	return slices.DeleteFunc(slices.Compact(numbers), func(number uint16) bool { return !pipeline.HasMAC(number) })
}

func (p frontPort) matches(state portState) bool {
	return state.Link == p.Link && state.loopback == p.loopback && state.enabled
}

// preparePorts brings up each port whose configuration differs. One that the driver rejects
// does not keep the others down.
func (s *Switch) preparePorts(ctx context.Context) (changes []string, err error) {
	found, err := s.readPorts(ctx, s.options.Setup.listLanePorts())
	if err != nil {
		return nil, err
	}
	ports, err := s.options.Setup.listFrontPorts(func(number uint16) Link {
		if state, ok := found[number]; ok {
			return state.Link
		}
		return newDefaultLink()
	})
	if err != nil {
		return nil, err
	}
	var failures []error
	for _, p := range ports {
		if p.matches(found[p.number]) {
			continue
		}
		if err := s.addPort(ctx, p, found); err != nil {
			failures = append(failures, fmt.Errorf("bring up %s at %s: %w", p.name, p.rate(), err))
		} else {
			changes = append(changes, fmt.Sprintf("brought up %s at %s", p.name, p.rate()))
		}
	}
	return changes, errors.Join(failures...)
}

// addPort first deletes the ports that have p's lanes, also from found. Adding a
// port that exists succeeds and changes no speed, and a modification checks the
// new speed against the old FEC.
func (s *Switch) addPort(ctx context.Context, p frontPort, found map[uint16]portState) error {
	for _, number := range slices.Sorted(maps.Keys(found)) {
		if !p.overlaps(number, found[number].Link) {
			continue
		}
		if err := s.driver.Write(ctx, bfrt.Delete, newPortEntry(portTable, number)); err != nil {
			return fmt.Errorf("delete port %d, which has its lanes: %w", number, err)
		}
		delete(found, number)
	}
	entry := newPortEntry(portTable, p.number)
	entry.Data = bfrt.Fields{
		"$SPEED": bfrt.Text(p.speed), "$FEC": bfrt.Text(p.fec), "$AUTO_NEGOTIATION": bfrt.Text(p.negotiation),
		"$LOOPBACK_MODE": bfrt.Text(p.loopback), "$PORT_ENABLE": bfrt.Flag(true),
	}
	const advice = "check the number against `pm show -a`, and that the board has the speed and the FEC of --link"
	if err := s.driver.Write(ctx, bfrt.Insert, entry); err != nil {
		return fmt.Errorf("%w; %s", err, advice)
	}
	// The driver only logs most of its failures.
	current, err := s.readPorts(ctx, []uint16{p.number})
	if err == nil && !p.matches(current[p.number]) {
		err = errors.New("the driver has not applied its settings, and its log says why; " + advice)
	}
	return err
}
