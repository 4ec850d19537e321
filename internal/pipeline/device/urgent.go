package device

import "context"

type urgentKey struct{}

// Urgent marks the requests made with the result as small ones that must not wait
// behind bulk reads or writes.
func Urgent(ctx context.Context) context.Context { return context.WithValue(ctx, urgentKey{}, true) }

// IsUrgent reports whether ctx comes from Urgent.
func IsUrgent(ctx context.Context) bool { return ctx.Value(urgentKey{}) != nil }
