package schema

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"pcnd/internal/config/tree"
)

// NotA refuses a text, and says what is expected.
func NotA(text, expects string) error {
	if CurlyQuoted.MatchString(text) {
		return fmt.Errorf("%s is not allowed; replace the curly quotes by straight ones", tree.Quote(text))
	}
	return fmt.Errorf("%s is not allowed; write %s", tree.Quote(text), expects)
}

// parseInt reads decimal, where a leading zero means nothing, or 0x, 0o or 0b.
func parseInt(text string) (int, bool) {
	if n, err := strconv.Atoi(text); err == nil {
		return n, true
	}
	if len(text) > 2 && text[0] == '0' && unicode.IsLetter(rune(text[1])) {
		n, err := strconv.ParseInt(text, 0, 32)
		return int(n), err == nil
	}
	number, unit := SplitQuantity(text)
	if number == nil || unit != "" || !number.IsInt() || number.Num().BitLen() > 31 {
		return 0, false
	}
	return int(number.Num().Int64()), true
}

// Integer reads a whole number from lo to hi.
func Integer[V ~int | ~int8 | ~uint16 | ~uint32](lo, hi int) Reader[V] {
	s := Schema{Type: integerType, min: lo, max: hi, Expects: fmt.Sprintf("a whole number from %d to %d", lo, hi)}
	return Scalar(s, func(text string) (V, error) {
		n, ok := parseInt(text)
		if !ok || n < lo || n > hi {
			return 0, NotA(text, s.Expects)
		}
		return V(n), nil
	})
}

// wordKey makes 3-in-1, 3in1 and 3_IN_1 the same word.
var wordKey = strings.NewReplacer("-", "", "_", "", " ", "")

func sameWord(a, b string) bool {
	return a == b || strings.EqualFold(wordKey.Replace(a), wordKey.Replace(b))
}

// Choice reads one of words as value(its index).
func Choice[V any](words []string, value func(int) V) Reader[V] {
	s := Schema{words: words, Expects: OneOf(words)}
	return Scalar(s, func(text string) (V, error) {
		i := slices.IndexFunc(words, func(w string) bool { return sameWord(w, text) })
		if i < 0 {
			return value(0), NotA(text, s.Expects)
		}
		return value(i), nil
	})
}

// Word reads one of words.
func Word(words ...string) Reader[string] {
	return Choice(words, func(i int) string { return words[i] })
}

// Enum reads words as consecutive constants.
func Enum[V ~uint8](first V, words ...string) Reader[V] {
	return Choice(words, func(i int) V { return first + V(i) })
}

// Either reads one of two words, as true for the second.
func Either(first, second string) Reader[bool] {
	return Choice([]string{first, second}, func(i int) bool { return i == 1 })
}

// Boolean reads true or false, in any usual spelling.
var Boolean = Scalar(Schema{Type: booleanType, words: []string{"true", "false"}, Expects: "true or false"}, func(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, NotA(text, "true or false")
})

// Named reads a number up to hi, or its name.
func Named[V ~uint8 | ~uint32](names map[string]V, hi int, allowed func(int) bool, expects string) Reader[V] {
	s := Schema{Type: integerType, max: hi, Expects: expects}
	byKey := map[string]V{}
	for name, v := range names {
		s.words = append(s.words, name)
		byKey[strings.ToLower(wordKey.Replace(name))] = v
	}
	slices.Sort(s.words)
	return Scalar(s, func(text string) (V, error) {
		if n, ok := parseInt(text); ok && n >= 0 && n <= hi && allowed(n) {
			return V(n), nil
		}
		if v, ok := byKey[strings.ToLower(wordKey.Replace(text))]; ok {
			return v, nil
		}
		return 0, NotA(text, expects)
	})
}

// Decimal reads a number such as 0.05, or 5%.
func Decimal(lo, hi float64) Reader[float64] {
	expects := fmt.Sprintf("a number from %s to %s, or a percentage", strconv.FormatFloat(lo, 'f', -1, 64), strconv.FormatFloat(hi, 'f', -1, 64))
	return Scalar(Schema{Expects: expects, Type: decimalType}, func(text string) (float64, error) {
		digits, percent := strings.CutSuffix(text, "%")
		v, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
		if percent {
			v /= 100
		}
		if err != nil || math.IsNaN(v) || v < lo || v > hi {
			return 0, NotA(text, expects)
		}
		return v, nil
	})
}

// Duration reads a time from lo to hi.
func Duration(lo, hi time.Duration) Reader[time.Duration] {
	expects := fmt.Sprintf("a time with its unit, from %s to %s", formatTime(lo), formatTime(hi))
	return Scalar(Schema{Expects: expects}, func(text string) (time.Duration, error) {
		d, err := parseTime(text)
		if err != nil || d < lo || d > hi {
			return 0, NotA(text, expects)
		}
		return d, nil
	})
}

// The bounds on digits keep the exact arithmetic small.
var quantity = regexp.MustCompile(`^\+?((?:\d[\d_]{0,39}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][+-]?\d{1,2})?)[\s\p{Zs}]*([\pL/]*)$`)

// SplitQuantity returns the exact number that starts text, or nil, and its unit.
func SplitQuantity(text string) (*big.Rat, string) {
	m := quantity.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil {
		return nil, ""
	}
	number, _ := new(big.Rat).SetString(strings.ReplaceAll(m[1], "_", ""))
	return number, m[2]
}

// TimeUnits holds the length of each unit, by its spellings in lower case.
var TimeUnits = func() map[string]time.Duration {
	units := map[string]time.Duration{}
	for length, spellings := range map[time.Duration]string{
		time.Nanosecond:  "ns nsec nsecs nanosecond nanoseconds",
		time.Microsecond: "us µs μs usec usecs microsecond microseconds",
		time.Millisecond: "ms msec msecs millisecond milliseconds",
		time.Second:      "s sec secs second seconds",
		time.Minute:      "min mins minute minutes", // not m, which in a size may be mega
		time.Hour:        "h hr hrs hour hours",
		24 * time.Hour:   "d day days",
	} {
		for unit := range strings.FieldsSeq(spellings) {
			units[unit] = length
		}
	}
	return units
}()

// parseTime reads a number and one of TimeUnits, or Go's forms, such as 5m and 1m30s.
func parseTime(text string) (time.Duration, error) {
	text = strings.ToLower(strings.Join(strings.Fields(text), ""))
	if number, unit := SplitQuantity(text); number != nil && TimeUnits[unit] != 0 {
		text = number.Mul(number, big.NewRat(int64(TimeUnits[unit]), 1)).FloatString(9) + "ns"
	}
	return time.ParseDuration(text)
}

// formatTime writes 1h for 1h0m0s.
func formatTime(d time.Duration) string {
	return strings.Replace(strings.Replace(d.String(), "m0s", "m", 1), "h0m", "h", 1)
}
