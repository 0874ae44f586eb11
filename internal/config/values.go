package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"unicode"

	"pcnd/internal/base/flow"
	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Readers that several subjects, and scenarios, share.
var (
	NameText    = FreeText(128, "=")
	FilePath    = FreeText(maxTextSize, "")
	BitRate     = schema.Scalar(schema.Schema{Type: schema.Quantity, Expects: "a rate such as 40Mbit"}, ParseRate)
	bytesOrTime = schema.Scalar(schema.Schema{Type: schema.Quantity, Expects: "a size such as 64kB or a time such as 10ms"}, parseAmount)
	vlanID      = schema.Integer[uint16](0, 4094)
	portNumber  = schema.Integer[uint16](1, 65535)
	protocol    = schema.Named(flow.Protocols, 255, func(n int) bool { return n > 0 }, "udp, tcp, sctp or a protocol number from 1 to 255")
)

const maxTextSize = 4096

// FreeText reads up to most bytes that hold none of the forbidden characters.
func FreeText(most int, forbidden string) schema.Reader[string] {
	return schema.Scalar(schema.Schema{Type: schema.FreeText, Warning: oddText, Expects: "text"}, func(text string) (string, error) {
		switch {
		case text == "":
			return "", errors.New("is empty; write a value, or remove the key")
		case len(text) > most:
			return "", fmt.Errorf("is %d bytes long; shorten it to %d", len(text), most)
		case strings.ContainsFunc(text, unicode.IsControl):
			return "", fmt.Errorf("%s holds a control character; remove it", tree.Quote(text))
		case strings.ContainsAny(text, forbidden):
			return "", fmt.Errorf("%s holds %q, which ends a name on the command line; remove it", tree.Quote(text), forbidden)
		}
		return strings.Clone(text), nil // so that a Config does not keep the whole file alive
	})
}

var (
	shellText = regexp.MustCompile(`^~/|\$\{\w+\}|^\$[A-Z_]+(/|$)`)
	twoArgs   = regexp.MustCompile(`^--?[\w-]+ `)
)

// oddText warns of text that is taken as it stands, though it hardly was meant to be.
func oddText(text string) string {
	switch {
	case !strings.ContainsAny(text, "“‘„~$ "):
	case schema.CurlyQuoted.MatchString(text):
		return "the curly quotes are taken as part of the text; replace them by straight ones"
	case shellText.MatchString(text):
		return tree.Quote(text) + " is taken as it stands, with no ~ or $ expanded; write it out, or set the key by a PCND_ variable"
	case twoArgs.MatchString(text):
		return tree.Quote(text) + " is taken as one argument; make each a list item of its own"
	}
	return ""
}

// MAC is an Ethernet address.
type MAC [6]byte

var macAddress = schema.Scalar(schema.Schema{Expects: "a MAC address"}, func(text string) (MAC, error) {
	hw, err := net.ParseMAC(text)
	if err != nil || len(hw) != len(MAC{}) {
		return MAC{}, schema.NotA(text, "a MAC address such as 02:00:00:00:00:01")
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

var hostAddress = schema.Scalar(schema.Schema{Expects: "an IP address"}, func(text string) (netip.Addr, error) {
	a, err := netip.ParseAddr(text)
	if err != nil || a.Zone() != "" {
		return netip.Addr{}, schema.NotA(text, "an address such as 192.0.2.1 or 2001:db8::1, with no length or zone")
	}
	return a, checkUnicast(a)
})

// namesSubnet reports whether an IPv4 address is its subnet's first or last (but see RFC 3021).
func namesSubnet(a netip.Addr, subnet netip.Prefix) bool {
	return a.Is4() && subnet.Bits() < 31 && (a == subnet.Masked().Addr() || !subnet.Contains(a.Next()))
}

var interfaceAddress = schema.Scalar(schema.Schema{Expects: "an address with its length"}, func(text string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(text)
	if err != nil || p.Bits() == 0 {
		return p, schema.NotA(text, "an address with its subnet's length, such as 192.0.2.1/24 or 2001:db8::1/64")
	}
	if namesSubnet(p.Addr(), p) {
		return p, fmt.Errorf("%s is the subnet's network or broadcast address; write the node's own address in it", p)
	}
	return p, checkUnicast(p.Addr())
})

var networkPrefix = schema.Scalar(schema.Schema{Expects: "a prefix"}, parseNetwork)

func parseNetwork(text string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(text)
	if err != nil || p.Addr().Is4In6() {
		return p, schema.NotA(text, "a prefix with its length, such as 198.51.100.0/24 or 2001:db8::/32")
	}
	if p != p.Masked() {
		return p, fmt.Errorf("%s has host bits set; write %s, or %s/%d for the one host", p, p.Masked(), p.Addr(), p.Addr().BitLen())
	}
	return p, nil
}

// HostOrPrefix takes an address for the prefix that holds it alone.
var HostOrPrefix = schema.Scalar(schema.Schema{Expects: "an address or a prefix"}, func(text string) (netip.Prefix, error) {
	if a, err := netip.ParseAddr(text); err == nil && a.Zone() == "" {
		text = netip.PrefixFrom(a, a.BitLen()).String()
	}
	return parseNetwork(text)
})

var listenAddress = schema.Scalar(schema.Schema{Expects: "an address and port"}, func(text string) (netip.AddrPort, error) {
	text = strings.Replace(text, "localhost:", "127.0.0.1:", 1)
	at, err := netip.ParseAddrPort(text)
	if err != nil || at.Port() == 0 {
		return at, schema.NotA(text, "an address and port, such as 127.0.0.1:7070 or, in quotes, [::]:7070")
	}
	return at, nil
})

var reportURL = schema.Scalar(schema.Schema{Expects: "a URL"}, func(text string) (string, error) {
	u, err := url.Parse(text)
	switch {
	case err == nil && u.Scheme == "unix" && u.Host == "" && u.Path != "":
		return strings.Clone(text), nil
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" ||
		u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "":
		return "", schema.NotA(text, "the address of a daemon's API, such as https://192.0.2.1:7070 or unix:///run/pcnd/a.sock")
	}
	if a, _ := netip.ParseAddr(u.Hostname()); u.Scheme == "http" && !a.IsLoopback() && u.Hostname() != "localhost" {
		return "", fmt.Errorf("%s would send reports in the clear; use https off loopback", tree.Quote(text))
	}
	return strings.Clone(strings.TrimRight(text, "/")), nil
})
