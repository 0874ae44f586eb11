package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// Reserved labels, RFC 3032 section 2.1.
const (
	explicitNull4   = 0
	explicitNull6   = 2
	implicitNull    = 3
	firstUnreserved = 16
)

func notA(text, expects string) error {
	if curlyQuoted.MatchString(text) {
		return fmt.Errorf("%s is not allowed; %s", quote(text), curlyQuotes.remedy)
	}
	return fmt.Errorf("%s is not allowed; write %s", quote(text), expects)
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
	number, unit := splitQuantity(text)
	if number == nil || unit != "" || !number.IsInt() || number.Num().BitLen() > 31 {
		return 0, false
	}
	return int(number.Num().Int64()), true
}

func integer[V ~int | ~int8 | ~uint16 | ~uint32](lo, hi int) reader[V] {
	s := shape{integer: true, min: lo, max: hi, expects: fmt.Sprintf("a whole number from %d to %d", lo, hi)}
	return scalar(s, func(text string) (V, error) {
		n, ok := parseInt(text)
		if !ok || n < lo || n > hi {
			return 0, notA(text, s.expects)
		}
		return V(n), nil
	})
}

// wordKey makes 3-in-1, 3in1 and 3_IN_1 the same word.
var wordKey = strings.NewReplacer("-", "", "_", "", " ", "")

func sameWord(a, b string) bool {
	return a == b || strings.EqualFold(wordKey.Replace(a), wordKey.Replace(b))
}

// choice reads one of words as value(its index).
func choice[V any](words []string, value func(int) V) reader[V] {
	s := shape{words: words, expects: oneOf(words)}
	return scalar(s, func(text string) (V, error) {
		i := slices.IndexFunc(words, func(w string) bool { return sameWord(w, text) })
		if i < 0 {
			return value(0), notA(text, s.expects)
		}
		return value(i), nil
	})
}

func word(words ...string) reader[string] {
	return choice(words, func(i int) string { return words[i] })
}

// enum reads words as consecutive constants.
func enum[V ~uint8](first V, words ...string) reader[V] {
	return choice(words, func(i int) V { return first + V(i) })
}

var boolean = scalar(shape{words: []string{"true", "false"}, expects: "true or false"}, func(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, notA(text, "true or false")
})

// freeText reads up to most bytes that hold none of the forbidden characters.
func freeText(most int, forbidden string) reader[string] {
	return scalar(shape{freeText: true, expects: "text"}, func(text string) (string, error) {
		switch {
		case text == "":
			return "", errors.New("is empty; write a value, or remove the key")
		case len(text) > most:
			return "", fmt.Errorf("is %d bytes long; shorten it to %d", len(text), most)
		case strings.ContainsFunc(text, unicode.IsControl):
			return "", fmt.Errorf("%s holds a control character; remove it", quote(text))
		case strings.ContainsAny(text, forbidden):
			return "", fmt.Errorf("%s holds %q, which ends a name on the command line; remove it", quote(text), forbidden)
		}
		return strings.Clone(text), nil // so that a Config does not keep the whole file alive
	})
}

// named reads a number up to hi, or its name.
func named[V ~uint8 | ~uint32](names map[string]V, hi int, allowed func(int) bool, expects string) reader[V] {
	s := shape{integer: true, max: hi, expects: expects}
	byKey := map[string]V{}
	for name, v := range names {
		s.words = append(s.words, name)
		byKey[strings.ToLower(wordKey.Replace(name))] = v
	}
	slices.Sort(s.words)
	return scalar(s, func(text string) (V, error) {
		if n, ok := parseInt(text); ok && n >= 0 && n <= hi && allowed(n) {
			return V(n), nil
		}
		if v, ok := byKey[strings.ToLower(wordKey.Replace(text))]; ok {
			return v, nil
		}
		return 0, notA(text, expects)
	})
}

// dscpNames are those of RFC 2474, 2597, 3246, 5865, 8622 and 4594.
var dscpNames = map[string]uint8{
	"DF": 0, "BE": 0, "default": 0, "LE": 1, "EF": 46, "VOICE-ADMIT": 44, "VA": 44,
	"CS0": 0, "CS1": 8, "CS2": 16, "CS3": 24, "CS4": 32, "CS5": 40, "CS6": 48, "CS7": 56,
	"AF11": 10, "AF12": 12, "AF13": 14, "AF21": 18, "AF22": 20, "AF23": 22,
	"AF31": 26, "AF32": 28, "AF33": 30, "AF41": 34, "AF42": 36, "AF43": 38,
}

var dscp = named(dscpNames, 63, func(int) bool { return true },
	"a DSCP from 0 to 63, or a name such as EF, AF41 or CS5")

// dscpList drops repeats: EF and 46 are one DSCP.
var dscpList = func() reader[[]uint8] {
	list := listOf(dscp, 0)
	read := list.read
	list.read = func(r *report, n *node, into *[]uint8) {
		read(r, n, into)
		var seen DSCPSet
		*into = slices.DeleteFunc(*into, func(d uint8) bool {
			repeat := seen.Has(d)
			seen |= 1 << d
			return repeat
		})
	}
	return list
}()

var labelStack = listOf(named(
	map[string]uint32{"explicit-null": explicitNull4, "ipv6-explicit-null": explicitNull6, "implicit-null": implicitNull},
	MaxLabel,
	func(n int) bool {
		return n >= firstUnreserved || n == explicitNull4 || n == explicitNull6 || n == implicitNull
	},
	"a label from 16 to 1048575, explicit-null (0), ipv6-explicit-null (2) or implicit-null (3)"), MaxPush)

var macAddress = scalar(shape{expects: "a MAC address"}, func(text string) (MAC, error) {
	hw, err := net.ParseMAC(text)
	if err != nil || len(hw) != len(MAC{}) {
		return MAC{}, notA(text, "a MAC address such as 02:00:00:00:00:01")
	}
	if hw[0]&1 == 1 || MAC(hw) == (MAC{}) {
		return MAC{}, fmt.Errorf("%s is zero or multicast; write a unicast MAC address such as 02:00:00:00:00:01", text)
	}
	return MAC(hw), nil
})

func checkUnicast(a netip.Addr) error {
	if a.Is4In6() || !a.IsGlobalUnicast() && !a.IsLinkLocalUnicast() {
		return fmt.Errorf("%s cannot be a host on a link; write a unicast IPv4 or IPv6 address", a)
	}
	return nil
}

var hostAddress = scalar(shape{expects: "an IP address"}, func(text string) (netip.Addr, error) {
	a, err := netip.ParseAddr(text)
	if err != nil || a.Zone() != "" {
		return netip.Addr{}, notA(text, "an address such as 192.0.2.1 or 2001:db8::1, with no length or zone")
	}
	return a, checkUnicast(a)
})

// namesSubnet reports whether an IPv4 address is its subnet's first or last (but see RFC 3021).
func namesSubnet(a netip.Addr, subnet netip.Prefix) bool {
	return a.Is4() && subnet.Bits() < 31 && (a == subnet.Masked().Addr() || !subnet.Contains(a.Next()))
}

var interfaceAddress = scalar(shape{expects: "an address with its length"}, func(text string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(text)
	if err != nil || p.Bits() == 0 {
		return p, notA(text, "an address with its subnet's length, such as 192.0.2.1/24 or 2001:db8::1/64")
	}
	if namesSubnet(p.Addr(), p) {
		return p, fmt.Errorf("%s is the subnet's network or broadcast address; write the node's own address in it", p)
	}
	return p, checkUnicast(p.Addr())
})

var networkPrefix = scalar(shape{expects: "a prefix"}, parseNetwork)

func parseNetwork(text string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(text)
	if err != nil || p.Addr().Is4In6() {
		return p, notA(text, "a prefix with its length, such as 198.51.100.0/24 or 2001:db8::/32")
	}
	if p != p.Masked() {
		return p, fmt.Errorf("%s has host bits set; write %s, or %s/%d for the one host", p, p.Masked(), p.Addr(), p.Addr().BitLen())
	}
	return p, nil
}

var (
	bitRate     = scalar(shape{expects: "a rate such as 40Mbit"}, ParseRate)
	bytesOrTime = scalar(shape{expects: "a size such as 64kB or a time such as 10ms"}, parseAmount)
)
