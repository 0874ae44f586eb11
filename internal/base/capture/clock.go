package capture

import (
	"math"
	"math/bits"
)

const (
	second     = 1_000_000_000
	maxSeconds = math.MaxInt64/second - 1
)

// clock is the timestamp format of a pcapng interface.
type clock struct {
	resolution uint8 // a tick is 10^-n seconds or, with the top bit set, 2^-n
	offset     int64 // seconds
}

// nanoseconds converts a timestamp, rounding down, if it is in the years 1970 to 2262.
func (c clock) nanoseconds(ticks uint64) (t int64, ok bool) {
	var hi, lo uint64
	switch n := uint(c.resolution & 0x7f); {
	case c.resolution&0x80 != 0:
		hi, lo = bits.Mul64(ticks, second)
		if n >= 64 {
			hi, lo = 0, hi>>(n-64)
		} else {
			hi, lo = hi>>n, hi<<(64-n)|lo>>n
		}
	case n <= 9:
		hi, lo = bits.Mul64(ticks, uint64(math.Pow10(9-int(n))))
	default:
		for lo = ticks; n > 9; n-- {
			lo /= 10
		}
	}
	if hi != 0 || lo > math.MaxInt64 || c.offset > maxSeconds || c.offset < -maxSeconds {
		return 0, false
	}
	// A sum too large wraps below zero.
	t = int64(lo) + c.offset*second
	return t, t >= 0
}
