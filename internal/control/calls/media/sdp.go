// Package media works out the flows of a call, and their rates, from its SDP (RFC 8866 and 3264).
package media

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

// Limits on one description.
const (
	MaxSize    = 32 << 10
	maxLines   = 1000
	maxStreams = 16
	maxFormats = 128 // of a stream
)

// Kind is what a stream carries. Any other, such as a chat over TCP, is not admitted.
type Kind string

// The kinds.
const (
	Audio Kind = "audio"
	Video Kind = "video"
	Fax   Kind = "fax"
)

// Stream is what one party says of an m= line. State files hold it.
type Stream struct {
	Kind Kind           `json:"kind,omitzero"` // empty if it is declined, or of another kind
	RTP  netip.AddrPort `json:"rtp,omitzero"`  // where the party listens; invalid if it gave no address
	RTCP netip.AddrPort `json:"rtcp,omitzero"`
	Mux  bool           `json:"mux,omitzero"`

	Mute bool `json:"mute,omitzero"` // it sends nothing
	Deaf bool `json:"deaf,omitzero"` // it wants nothing

	Codecs    []Codec `json:"codecs,omitzero"`
	Ptime     float64 `json:"ptime,omitzero"`     // in milliseconds
	Bandwidth uint64  `json:"bandwidth,omitzero"` // bits a second, from b=
	Extra     uint64  `json:"extra,omitzero"`     // bytes in a packet, for SRTP and header extensions
}

// Description is one party's SDP.
type Description []Stream

// Address returns that of the first stream to have one.
func (d Description) Address() netip.Addr {
	for _, s := range d {
		if s.RTP.IsValid() {
			return s.RTP.Addr()
		}
	}
	return netip.Addr{}
}

// Parse reads an offer or an answer. The description that it returns is not nil.
func Parse(text string) (Description, error) {
	text, err := tidy(text)
	if err != nil {
		return nil, err
	}
	var session sdp.SessionDescription
	if err := session.UnmarshalString(text); err != nil {
		return nil, fmt.Errorf("one of its c= or m= lines is malformed: %.200q", err.Error())
	}
	if len(session.MediaDescriptions) > maxStreams {
		return nil, fmt.Errorf("it has %d m= lines, and may have %d", len(session.MediaDescriptions), maxStreams)
	}
	d := Description{}
	for i, m := range session.MediaDescriptions {
		if _, bundled := m.Attribute("bundle-only"); bundled { // RFC 9143 6
			m.MediaName.Port = session.MediaDescriptions[0].MediaName.Port
		}
		s, err := readStream(&session, m)
		if err != nil {
			return nil, fmt.Errorf("m= line %d: %w", i+1, err)
		}
		d = append(d, s)
	}
	return d, nil
}

func readStream(session *sdp.SessionDescription, m *sdp.MediaDescription) (s Stream, err error) {
	name := &m.MediaName
	switch {
	case name.Port.Value == 0:
		return s, nil
	case len(name.Formats) > maxFormats:
		return s, fmt.Errorf("it has %d formats, and may have %d", len(name.Formats), maxFormats)
	case name.Media == "audio":
		s.Kind = Audio
	case name.Media == "video":
		s.Kind = Video
	case slices.Contains(name.Formats, faxFormat):
		s.Kind = Fax
	default:
		return s, nil
	}
	connection := cmp.Or(m.ConnectionInformation, session.ConnectionInformation)
	if connection == nil || connection.Address == nil {
		return s, errors.New("no c= line gives its address")
	}
	if s.RTP, err = endpoint(connection.Address.Address, uint16(name.Port.Value)); err != nil {
		return s, err
	}
	if s.RTP.IsValid() && s.RTP.Port() < 65535 {
		s.RTCP = netip.AddrPortFrom(s.RTP.Addr(), s.RTP.Port()+1)
	}
	if slices.Contains(name.Protos, "SAVP") || slices.Contains(name.Protos, "SAVPF") {
		s.Extra = srtpTag
	}
	if inSession, inStream := s.readAttributes(session.Attributes), s.readAttributes(m.Attributes); inSession || inStream {
		s.Extra += extensions
	}
	s.Deaf = s.Deaf || !s.RTP.IsValid() // the hold of RFC 2543
	if s.Bandwidth = bandwidth(m.Bandwidth); s.Kind == Video && s.Bandwidth == 0 {
		s.Bandwidth = bandwidth(session.Bandwidth)
	}
	if s.Kind == Video && s.Bandwidth > MaxBandwidth {
		return s, fmt.Errorf("it asks for more than %d Mbit/s", MaxBandwidth/1_000_000)
	}
	if s.Kind == Audio {
		s.Codecs, err = readCodecs(m)
	}
	return s, err
}

// endpoint returns the zero value for an address that stands for none.
func endpoint(address string, port uint16) (netip.AddrPort, error) {
	address, _, _ = strings.Cut(address, "/") // a group's TTL
	a, err := netip.ParseAddr(strings.Trim(address, "[]"))
	if a.IsUnspecified() || strings.HasSuffix(address, ".invalid") { // RFC 6157 4.1
		return netip.AddrPort{}, nil
	}
	if err != nil || a.Zone() != "" {
		return netip.AddrPort{}, fmt.Errorf("%.60q is not an IP address, and pcnd looks up no names", address)
	}
	return netip.AddrPortFrom(a.Unmap(), port), nil
}

// The most that SRTP's tag takes (RFC 7714 13.2), and an allowance for header extensions (RFC 8285).
const srtpTag, extensions = 16, 16

// readAttributes reports whether they name a header extension.
func (s *Stream) readAttributes(attributes []sdp.Attribute) (extended bool) {
	for _, a := range attributes {
		switch a.Key {
		case "sendrecv", "sendonly", "recvonly", "inactive":
			s.Mute, s.Deaf = !strings.HasPrefix(a.Key, "send"), !strings.Contains(a.Key, "recv")
		case "rtcp-mux":
			s.Mux = true
		case "crypto", "zrtp-hash":
			s.Extra = srtpTag
		case "extmap":
			extended = true
		case "ptime": // only a wish, so one that cannot be read is passed over
			s.Ptime = min(leadingNumber(a.Value), longestPtime)
		case "rtcp":
			s.RTCP = s.rtcpEndpoint(strings.Fields(a.Value))
		}
	}
	return extended
}

// rtcpEndpoint reads a port, which an address may follow (RFC 3605). What it cannot read stays as it was.
func (s *Stream) rtcpEndpoint(fields []string) netip.AddrPort {
	port, err := strconv.ParseUint(append(fields, "")[0], 10, 16)
	if err != nil || !s.RTP.IsValid() {
		return s.RTCP
	}
	if len(fields) == 4 {
		if at, _ := endpoint(fields[3], uint16(port)); at.IsValid() {
			return at
		}
	}
	return netip.AddrPortFrom(s.RTP.Addr(), uint16(port))
}

// bandwidth prefers TIAS (RFC 3890), then AS, then CT.
func bandwidth(lines []sdp.Bandwidth) uint64 {
	byType := map[string]uint64{}
	for _, b := range lines {
		byType[b.Type] = b.Bandwidth
	}
	return cmp.Or(byType["TIAS"], 1000*byType["AS"], 1000*byType["CT"])
}
