package replay

import (
	"errors"
	"io"

	"github.com/psfpd/psfpd/internal/offline/capture"
)

// merger interleaves the inputs by time, holding one frame of each.
type merger struct {
	inputs []Input
	// heads has no data for an input that has ended.
	heads []capture.Frame
}

func newMerger(inputs []Input) (*merger, error) {
	m := &merger{inputs, make([]capture.Frame, len(inputs))}
	for i := range inputs {
		if err := m.advance(i); err != nil {
			return nil, err
		}
	}
	return m, nil
}

func (m *merger) peek() (input int, f capture.Frame, ok bool) {
	for i, head := range m.heads {
		if head.Data != nil && (!ok || head.Time < f.Time) {
			input, f, ok = i, head, true
		}
	}
	return input, f, ok
}

func (m *merger) advance(input int) (err error) {
	m.heads[input], err = m.inputs[input].Source.Next()
	if errors.Is(err, io.EOF) {
		m.heads[input] = capture.Frame{}
		return nil
	}
	return err
}
