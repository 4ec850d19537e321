package timesync

import "context"

// Republish writes Δ now, even if the switch's tables hold it. A switch that has adopted
// its pipeline has those entries, but its traffic manager has no clock yet.
func (s *Synchronizer) Republish(ctx context.Context) error {
	a, err := s.getAttachment()
	if err != nil {
		return err
	}
	a.writeMu.Lock()
	defer a.writeMu.Unlock()
	a.delta.needsRepublish = true
	return s.publish(ctx, a)
}
