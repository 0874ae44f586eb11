package media

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/testenv"
)

// sdpOf takes lines that are parted by |.
func sdpOf(address, lines string) string {
	family := "IP4"
	if strings.Contains(address, ":") {
		family = "IP6"
	}
	return strings.ReplaceAll(fmt.Sprintf("v=0|o=- 1 1 IN %s %s|s=-|c=IN %[1]s %[2]s|t=0 0|%s|", family, address, lines), "|", "\r\n")
}

func parse(t *testing.T, address, lines string) Description {
	t.Helper()
	d, err := Parse(sdpOf(address, lines))
	testenv.Must(t, err)
	return d
}

// towards describes the flows to one address, as "PORT RATE" with the margin taken off.
func towards(flows []Flow, address string) (got []string) {
	for _, f := range flows {
		if f.Key.Dst.Addr().String() == address {
			got = append(got, fmt.Sprintf("%d %.1f", f.Key.Dst.Port(), float64(f.Rate)/margin/1000))
		}
	}
	return got
}

// The rates are worked out by hand, as payload and 8 × packets a second × bytes of headers.
func TestFlowsAndRates(t *testing.T) {
	const pcmu, opus = "m=audio 4000 RTP/AVP 0", "m=audio 4000 RTP/AVP 111|a=rtpmap:111 OPUS/48000/2"
	for name, c := range map[string]struct{ offer, answer, want string }{
		"G.711":                     {pcmu, pcmu, "4000 80.0, 4001 4.0"},
		"the fastest of both":       {"m=audio 2 RTP/AVP 18 3 8", "m=audio 4000 RTP/AVP 18 3 101|a=rtpmap:101 telephone-event/8000", "4000 29.2, 4001 1.5"},
		"one that only it has":      {"m=audio 2 RTP/AVP 18", "m=audio 4000 RTP/AVP 18 0", "4000 24.0, 4001 1.2"},
		"another payload type":      {"m=audio 2 RTP/AVP 96|a=rtpmap:96 AMR/8000", "m=audio 4000 RTP/AVP 97|a=rtpmap:97 amr/8000/1", "4000 29.2, 4001 1.5"},
		"the shorter ptime":         {pcmu + "|a=ptime:10", pcmu + "|a=ptime:40", "4000 96.0, 4001 4.8"},
		"a long ptime":              {pcmu + "|a=ptime:40", pcmu + "|a=ptime:40", "4000 72.0, 4001 3.6"},
		"b= without headers":        {pcmu, pcmu + "|b=AS:64|b=RR:0|b=YZ:1", "4000 80.0, 4001 4.0"},
		"Opus":                      {opus, opus, "4000 80.0, 4001 4.0"},
		"Opus in stereo":            {opus, opus + "|a=fmtp:111 useinbandfec=1; stereo=1", "4000 144.0, 4001 7.2"},
		"Opus with a limit":         {opus + "|a=fmtp:111 maxaveragebitrate=9000", opus + "|a=fmtp:111 maxaveragebitrate=20000", "4000 36.0, 4001 1.8"},
		"Opus with TIAS":            {opus + "|b=AS:16", opus + "|b=AS:99|b=TIAS:30000", "4000 46.0, 4001 2.3"},
		"Opus with one limit":       {opus, opus + "|b=AS:16", "4000 80.0, 4001 4.0"},
		"a sloppy phone":            {pcmu, "y=1|b=AS: 64.5|" + pcmu + "|a=ptime:10ms|a=rtcp:9 IN IP4 phone.example|c=IN IP4 10.0.0.2 ", "4000 96.0, 9 4.8"},
		"linear":                    {"m=audio 2 RTP/AVP 10", "m=audio 4000 RTP/AVP 10", "4000 1427.2, 4001 71.4"},
		"SRTP":                      {pcmu, "m=audio 4000 RTP/SAVP 0", "4000 86.4, 4001 4.3"},
		"DTLS and extensions":       {pcmu, "m=audio 4000 UDP/TLS/RTP/SAVPF 0|a=extmap:1 urn:x", "4000 92.8, 4001 4.6"},
		"muxed":                     {pcmu + "|a=rtcp-mux", pcmu + "|a=rtcp-mux", "4000 84.0"},
		"muxing declined":           {pcmu, pcmu + "|a=rtcp-mux", "4000 80.0, 4001 4.0"},
		"RTCP's own port":           {pcmu, pcmu + "|a=rtcp:5555", "4000 80.0, 5555 4.0"},
		"RTCP's own address":        {pcmu, pcmu + "|a=rtcp:5555 IN IP4 10.9.9.9", "4000 80.0"},
		"video":                     {"m=video 2 RTP/AVP 96", "m=video 4000 RTP/AVP 96|b=AS:800", "4000 841.6, 4001 42.1"},
		"video with no b=":          {"m=video 2 RTP/AVP 96", "m=video 4000 RTP/AVP 96", "4000 2089.6, 4001 104.5"},
		"video declined":            {pcmu + "|m=video 2 RTP/AVP 96", pcmu + "|m=video 0 RTP/AVP 96", "4000 80.0, 4001 4.0"},
		"bundled":                   {pcmu + "|a=rtcp-mux|m=video 4000 RTP/AVP 96|a=rtcp-mux", pcmu + "|a=rtcp-mux|m=video 0 RTP/AVP 96|b=AS:800|a=bundle-only|a=rtcp-mux", "4000 967.7"},
		"it only sends":             {pcmu, pcmu + "|a=sendonly", "4001 4.0"},
		"the session only receives": {"a=recvonly|" + pcmu, pcmu, "4001 4.0"},
		"fax":                       {"m=image 2 udptl t38", "m=image 4000 UDPTL t38", "4000 80.0"},
		"a chat beside it":          {"m=message 2 TCP/WSS/MSRP *|" + pcmu, "m=message 9 TCP/WSS/MSRP *|" + pcmu, "4000 80.0, 4001 4.0"},
	} {
		got := towards(Flows(parse(t, "10.0.0.1", c.offer), parse(t, "10.0.0.2", c.answer), nil), "10.0.0.2")
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%s: got %q, want %s", name, got, c.want)
		}
	}
	six := Flows(parse(t, "2001:db8::1", pcmu), parse(t, "2001:db8::2", pcmu), nil)
	if got := towards(six, "2001:db8::1"); got[0] != "4000 88.0" || six[0].Key.String() != "udp,[2001:db8::1]:0,[2001:db8::2]:4000" {
		t.Errorf("IPv6: %v", six)
	}
}

func TestHoldKeepsTheFlows(t *testing.T) {
	const pcmu = "m=audio 4000 RTP/AVP 0"
	a, b := parse(t, "10.0.0.1", pcmu), parse(t, "10.0.0.2", pcmu)
	before := Flows(a, b, nil)
	for _, held := range []Description{parse(t, "10.0.0.1", pcmu+"|a=inactive"), parse(t, "0.0.0.0", pcmu).After(a)} {
		if got := Flows(held, b, before); !OnHold(held, b) || !slices.Equal(towards(got, "10.0.0.1"), towards(before, "10.0.0.1")) {
			t.Errorf("%+v gives %v", held, got)
		}
	}
	if OnHold(a, b) {
		t.Error("a plain call is on hold")
	}
}

func TestHostileSDPIsRefused(t *testing.T) {
	const pcmu = "m=audio 4000 RTP/AVP 0"
	plain := func(lines string) string { return sdpOf("10.0.0.1", lines) }
	for want, text := range map[string]string{
		"bytes":                  plain("a=" + strings.Repeat("x", MaxSize)),
		"1006 lines":             plain(strings.Repeat("a=x|", 1000) + pcmu),
		"17 m= lines":            plain(strings.Repeat(pcmu+"|", 17)),
		"formats":                plain(pcmu + strings.Repeat(" 8", 200)),
		"invalid port":           plain("m=audio 65536 RTP/AVP 0"),
		"first line":             "<html>\n",
		"line 6":                 plain("a=\x00"),
		"no c= line":             strings.Replace(plain(pcmu), "c=IN IP4 10.0.0.1\r\n", "", 1),
		"looks up no names":      sdpOf("phone.example", pcmu),
		"it asks for more than":  plain("m=video 2 RTP/AVP 96|b=AS:18446744073709551615"),
		`"l24" asks for more th`: plain("m=audio 2 RTP/AVP 96|a=rtpmap:96 L24/99999999999/99999999999"),
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// FuzzSDP checks that what is accepted can be stored, and gives distinct flows of sane rates.
func FuzzSDP(f *testing.F) {
	f.Add(sdpOf("10.0.0.1", "m=audio 4000 RTP/SAVP 0 96|a=rtpmap:96 opus/48000/2|a=fmtp:96 stereo=1|a=ptime:2.5|a=rtcp:9 IN IP4 0.0.0.0|m=video 0 RTP/AVP 96|b=TIAS:1|a=bundle-only"))
	f.Add(sdpOf("::1", "b=CT:9|a=sendonly|m=image 1 udptl t38|m=audio 65535 RTP/AVP 10|a=rtcp-mux"))
	f.Fuzz(func(t *testing.T, text string) {
		d, err := Parse(text)
		if err != nil {
			return
		}
		stored, err := json.Marshal(d)
		var again Description
		if err != nil || json.Unmarshal(stored, &again) != nil || !reflect.DeepEqual(d, again) {
			t.Fatalf("%+v is stored as %s, %v", d, stored, err)
		}
		seen := map[string]bool{}
		for _, f := range Flows(d, d, nil) {
			if f.Rate == 0 || f.Rate > 3*maxStreams*MaxBandwidth || seen[f.Key.String()] {
				t.Fatalf("a flow is %+v", f)
			}
			seen[f.Key.String()] = true
		}
	})
}
