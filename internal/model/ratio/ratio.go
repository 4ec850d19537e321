// Package ratio does the exact arithmetic of cycles, which need not be a whole
// number of any unit.
package ratio

import "math/big"

// Modulo returns a modulo n, from 0 to n-1 also for a negative a.
func Modulo(a, n int64) int64 { return (a%n + n) % n }

// Multiply returns r × n.
func Multiply(r *big.Rat, n int64) *big.Rat { return new(big.Rat).Mul(r, big.NewRat(n, 1)) }

// Add returns a + b.
func Add(a, b *big.Rat) *big.Rat { return new(big.Rat).Add(a, b) }

// Floor rounds down.
func Floor(r *big.Rat) int64 { return new(big.Int).Div(r.Num(), r.Denom()).Int64() }

// Ceiling rounds up.
func Ceiling(r *big.Rat) int64 { return -Floor(new(big.Rat).Neg(r)) }
