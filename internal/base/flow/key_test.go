package flow_test

import (
	"strings"
	"testing"

	"pcnd/internal/base/flow"
)

func TestKeysAreReadAndWritten(t *testing.T) {
	for text, want := range map[string]string{
		"udp,192.0.2.1:5000,198.51.100.1:6000":    "udp,192.0.2.1:5000,198.51.100.1:6000",
		" TCP , [2001:DB8::1]:1, [2001:db8::2]:2": "tcp,[2001:db8::1]:1,[2001:db8::2]:2",
		"50,192.0.2.1,192.0.2.2":                  "esp,192.0.2.1:0,192.0.2.2:0",
		"253,2001:db8::1,2001:db8::2":             "253,[2001:db8::1]:0,[2001:db8::2]:0",
	} {
		key, err := flow.Parse(text)
		if err != nil || key.String() != want {
			t.Errorf("%q is %s, %v; want %s", text, key, err, want)
		}
		var again flow.Key
		if err := again.UnmarshalText([]byte(want)); err != nil || again != key {
			t.Errorf("%q is %s, %v", want, again, err)
		}
	}
}

func TestBadKeys(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "is not a flow",
		"256,192.0.2.1,192.0.2.2":            "is not a protocol",
		"udp,192.0.2.1,192.0.2.2:1":          "not an address and port",
		"udp,192.0.2.1:65536,192.0.2.2:1":    "not an address and port",
		"udp,[fe80::1%eth0]:1,[fe80::2]:1":   "not an address and port",
		"udp,192.0.2.1:1,[2001:db8::1]:1":    "different families",
		"icmp,192.0.2.1:0,198.51.100.1:6000": "icmp has no ports",
	} {
		if _, err := flow.Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
