package agenttest

// The streams of MakeAlternatingConfigs are numbered from 1. Both configurations drop a
// frame of AlternatingSDU octets up to LastDroppedStream, and pass it in the others.
const (
	AlternatingSDU         = 500
	LastDroppedStream      = 3
	AlternatingStreamCount = 5
)

// MakeAlternatingConfigs returns two configurations that can be merged over each other. For each dropped
// stream, they differ in two of gate, SDU limit and meter, and a mixture of them would pass it. Stream 4
// changes in all three, and stream 5 in none.
func MakeAlternatingConfigs() [2]Config {
	const rate, burst, small, large = 100e9, 10_000_000, AlternatingSDU - 100, AlternatingSDU + 100
	open, closed := Gate{Disabled: true}, Gate{Disabled: true, Closed: true}
	return [2]Config{{
		Gates: map[uint32]Gate{1: open, 2: closed, 3: open, 4: open, 5: open},
		Streams: map[uint32]Stream{
			1: {Gate: 1, MaxSDU: small},
			2: {Gate: 2, MaxSDU: large, Rate: rate, Burst: burst},
			3: {Gate: 3, MaxSDU: small, Rate: rate, Burst: burst},
			4: {Gate: 4, MaxSDU: large, Rate: rate, Burst: burst},
			5: {Gate: 5, MaxSDU: large, Rate: rate, Burst: burst},
		},
	}, {
		Gates: map[uint32]Gate{1: closed, 2: open, 3: open, 4: closed, 5: open},
		Streams: map[uint32]Stream{
			1: {Gate: 1, MaxSDU: large},
			2: {Gate: 2, MaxSDU: large, Rate: rate, Burst: burst, AllRed: true},
			3: {Gate: 3, MaxSDU: large, Rate: rate, Burst: burst, AllRed: true},
			4: {Gate: 5, MaxSDU: large + 1, Rate: rate / 2, Burst: burst / 2},
			5: {Gate: 5, MaxSDU: large, Rate: rate, Burst: burst},
		},
	}}
}
