// Package fifo implements a FIFO queue in a growing ring buffer.
package fifo

// Queue is a FIFO queue. Its zero value is empty.
type Queue[T any] struct {
	ring         []T
	head, length int
}

// Len returns the number of queued values.
func (q *Queue[T]) Len() int { return q.length }

// At returns the value at index i, where 0 is the oldest.
func (q *Queue[T]) At(i int) *T { return &q.ring[(q.head+i)%len(q.ring)] }

// Push adds a value at the end.
func (q *Queue[T]) Push(v T) {
	if q.length == len(q.ring) {
		grown := make([]T, max(16, 2*q.length))
		copy(grown[copy(grown, q.ring[q.head:]):], q.ring[:q.head])
		q.ring, q.head = grown, 0
	}
	q.length++
	*q.At(q.length - 1) = v
}

// Pop removes and returns the oldest value.
func (q *Queue[T]) Pop() T {
	var zero T
	v := *q.At(0)
	*q.At(0) = zero
	q.head, q.length = (q.head+1)%len(q.ring), q.length-1
	return v
}
