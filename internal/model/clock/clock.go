// Package clock declares the source of network time, and a manual one for virtual time.
package clock

import (
	"sync/atomic"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// Clock is a source of network time. It may step in either direction, and any goroutine
// may read it.
type Clock interface {
	Now() model.NetworkTime
}

// Manual is a clock that changes only through Set and Add.
type Manual struct {
	now atomic.Int64
}

// NewManual returns a clock that reads t.
func NewManual(t model.NetworkTime) *Manual {
	m := new(Manual)
	m.Set(t)
	return m
}

// Now returns the time that was last set.
func (m *Manual) Now() model.NetworkTime { return model.NetworkTime(m.now.Load()) }

// Set makes the clock read t.
func (m *Manual) Set(t model.NetworkTime) { m.now.Store(int64(t)) }

// Add moves the clock by d.
func (m *Manual) Add(d time.Duration) { m.now.Add(int64(d)) }
