package replay

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"

	"github.com/psfpd/psfpd/internal/model/fifo"
)

// slot is a result in the sequencer. It has a fixed size in encoding/binary.
type slot struct {
	Row  Result
	Done bool
}

// sequencer emits results in the order of their frames, although a high-priority frame leaves
// before earlier ones. A starved frame can block any number of results, so the oldest spill to a
// temporary file, and memory stays bounded.
type sequencer struct {
	emit func(Result) error
	// limit is the maximum number of results in memory.
	limit int
	// The results before next have been emitted. Those in [next, first) are in the file, which
	// starts with result base, and the later ones are in recent.
	next, first, base uint64
	recent            fifo.Queue[slot]
	file              *os.File
}

func newSequencer(emit func(Result) error) *sequencer {
	return &sequencer{emit: emit, limit: 1 << 16, next: 1, first: 1}
}

// reserve allocates a slot for the next frame's result.
func (s *sequencer) reserve() error {
	if s.recent.Len() >= s.limit {
		if s.next == s.first {
			s.base = s.first
		}
		oldest := make([]slot, s.limit/2)
		for i := range oldest {
			oldest[i] = s.recent.Pop()
		}
		if err := s.writeSlots(s.first, oldest); err != nil {
			return err
		}
		s.first += uint64(len(oldest))
	}
	s.recent.Push(slot{})
	return nil
}

// complete stores a result in its reserved slot, and emits all results that are ready.
func (s *sequencer) complete(row Result) error {
	if row.Frame >= s.first {
		*s.recent.At(int(row.Frame - s.first)) = slot{row, true}
	} else if err := s.writeSlots(row.Frame, []slot{{row, true}}); err != nil {
		return err
	}
	if row.Frame != s.next {
		return nil
	}
	for s.next < s.first {
		slots, err := s.readSlots(s.next, min(s.first-s.next, 64))
		if err != nil {
			return err
		}
		for _, slot := range slots {
			if !slot.Done {
				return nil
			}
			s.next++
			if err := s.emit(slot.Row); err != nil {
				return err
			}
		}
	}
	for s.recent.Len() > 0 && s.recent.At(0).Done {
		s.next, s.first = s.next+1, s.first+1
		if err := s.emit(s.recent.Pop().Row); err != nil {
			return err
		}
	}
	return nil
}

func (s *sequencer) getFileOffset(frame uint64) int64 {
	return int64(frame-s.base) * int64(binary.Size(slot{}))
}

func (s *sequencer) writeSlots(frame uint64, slots []slot) error {
	data, err := binary.Append(nil, binary.NativeEndian, slots)
	if err == nil && s.file == nil {
		s.file, err = os.CreateTemp("", "psfpd-replay-")
	}
	if err == nil {
		_, err = s.file.WriteAt(data, s.getFileOffset(frame))
	}
	if err != nil {
		return fmt.Errorf("spill the verdicts behind a starved queue to a temporary file: %w", err)
	}
	return nil
}

func (s *sequencer) readSlots(frame, count uint64) ([]slot, error) {
	slots := make([]slot, count)
	data := make([]byte, binary.Size(slots))
	if _, err := s.file.ReadAt(data, s.getFileOffset(frame)); err != nil {
		return nil, err
	}
	_, err := binary.Decode(data, binary.NativeEndian, slots)
	return slots, err
}

func (s *sequencer) close() error {
	if s.file == nil {
		return nil
	}
	return errors.Join(s.file.Close(), os.Remove(s.file.Name()))
}
