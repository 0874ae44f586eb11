package config

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"time"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

const (
	maxRate  = 10_000_000_000_000 // bits per second
	maxDepth = 1 << 40            // bytes
)

var siPrefixes = map[string]int64{"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}

// ParseRate reads bits per second, such as 40Mbit, 40 Mb/s or 4e7, without rounding.
func ParseRate(text string) (uint64, error) {
	number, unit := schema.SplitQuantity(text)
	rest, scale := unit, int64(1)
	if unit != "" {
		if s, ok := siPrefixes[strings.ToLower(unit[:1])]; ok {
			rest, scale = unit[1:], s
		}
	}
	known := false
	switch strings.ToLower(rest) {
	case "", "bit", "bits", "bit/s", "bits/s", "bit/sec", "bits/sec":
		known = true
	case "b", "b/s", "bps", "byte", "bytes", "byte/s", "bytes/s":
		// tc writes bytes per second as bps, kbps and mbps.
		known = rest == "b" || rest == "b/s" || rest == "bps" && unit != strings.ToLower(unit)
		if !known {
			return 0, fmt.Errorf("%s is ambiguous, since tc reads it as bytes per second; write bits per second, as in 40Mbit or 64kbit", tree.Quote(text))
		}
	}
	if number == nil || !known {
		return 0, schema.NotA(text, "a rate from 1bit to 10Tbit, such as 40Mbit, 1.5Gbit or 64000")
	}
	number.Mul(number, big.NewRat(scale, 1))
	if number.Cmp(big.NewRat(1, 1)) < 0 || number.Cmp(big.NewRat(maxRate, 1)) > 0 {
		return 0, rateOutOfRange(tree.Quote(text))
	}
	if !number.IsInt() {
		return 0, fmt.Errorf("%s is not a whole number of bits per second; round it, or add a unit such as Mbit", tree.Quote(text))
	}
	return number.Num().Uint64(), nil
}

func rateOutOfRange(text string) error {
	return fmt.Errorf("%s is out of range; write a rate from 1bit to 10Tbit", text)
}

// FormatRate writes a rate exactly, such as 40.96Gbit, in a form that ParseRate reads.
func FormatRate(rate uint64) string {
	digits := strconv.FormatUint(rate, 10)
	group := min((len(digits)-1)/3, 4)
	whole := len(digits) - 3*group
	fraction := strings.TrimRight("."+digits[whole:], "0")
	return digits[:whole] + strings.TrimSuffix(fraction, ".") + [...]string{"", "k", "M", "G", "T"}[group] + "bit"
}

// amount is a number of tokens: bytes, or a time at the meter's rate. The zero amount is absent.
type amount struct {
	bytes   uint64
	seconds *big.Rat
}

// at returns the amount in bytes, rounded down, or maxDepth+1 if it is more than maxDepth.
func (a amount) at(rate uint64) uint64 {
	if a.seconds == nil {
		return a.bytes
	}
	n := new(big.Int).SetUint64(rate)
	n.Mul(n, a.seconds.Num()).Quo(n, a.seconds.Denom()).Rsh(n, 3)
	if !n.IsUint64() {
		return maxDepth + 1
	}
	return min(n.Uint64(), maxDepth+1)
}

var sizeUnits = map[string]int64{
	"": 1, "b": 1, "byte": 1, "bytes": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

func parseAmount(text string) (amount, error) {
	number, unit := schema.SplitQuantity(text)
	lower := strings.ToLower(unit)
	if number != nil && number.Sign() > 0 && schema.TimeUnits[lower] != 0 {
		return amount{seconds: number.Mul(number, big.NewRat(int64(schema.TimeUnits[lower]), int64(time.Second)))}, nil
	}
	scale := sizeUnits[lower]
	if siPrefixes[lower] != 0 || scale != 0 && len(unit) == 2 && unit[1] == 'b' {
		return amount{}, fmt.Errorf("%s is ambiguous, since tools differ on that unit; write kB or MB for powers of ten, KiB or MiB for powers of two", tree.Quote(text))
	}
	if number == nil || scale == 0 {
		return amount{}, schema.NotA(text, "bytes, such as 64000, 64kB or 62.5KiB, or a time, such as 10ms")
	}
	number.Mul(number, big.NewRat(scale, 1))
	if !number.IsInt() || number.Sign() == 0 || number.Cmp(big.NewRat(maxDepth, 1)) > 0 {
		return amount{}, schema.NotA(text, "a whole number of bytes from 1 to 1TiB, or a time above zero")
	}
	return amount{bytes: number.Num().Uint64()}, nil
}
