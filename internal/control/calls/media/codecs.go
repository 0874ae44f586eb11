package media

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

// Codec is an audio encoding.
type Codec struct {
	Name     string `json:"name"`
	Rate     uint64 `json:"rate"`              // the most bits of payload a second
	Variable bool   `json:"variable,omitzero"` // a b= line may set another
}

// staticTypes are the payload types that need no rtpmap (RFC 3551 6).
var staticTypes = map[string]string{
	"0": "pcmu", "3": "gsm", "4": "g723", "5": "dvi4/8000", "6": "dvi4/16000", "7": "lpc", "8": "pcma", "9": "g722",
	"10": "l16/44100/2", "11": "l16/44100", "12": "qcelp", "13": "cn", "15": "g728", "16": "dvi4/11025", "17": "dvi4/22050", "18": "g729",
}

// payloadRates are of each codec's fastest mode, with its own payload header.
var payloadRates = map[string]uint64{
	"pcmu": 64_000, "pcma": 64_000, "g722": 64_000, "clearmode": 64_000, "g7221": 48_000, "g728": 16_000,
	"g729": 8000, "g729a": 8000, "g729d": 6400, "g729e": 12_000, "g723": 6400, "lpc": 5600, "qcelp": 14_400,
	"g726-16": 16_000, "g726-24": 24_000, "g726-32": 32_000, "g726-40": 40_000,
	"gsm": 13_200, "gsm-efr": 12_400, "ilbc": 15_200, "amr": 13_200, "amr-wb": 24_800, "speex": 44_400,
}

// sampleBits are of the codecs whose rate follows from their clock and channels.
var sampleBits = map[string]uint64{"dvi4": 5, "l8": 8, "l16": 16, "l24": 24}

// sideCodecs take the place of speech for a moment, or add little to it.
var sideCodecs = []string{"telephone-event", "tone", "cn", "rtx", "ulpfec"}

// What is assumed of Opus for each channel (RFC 7587 3.1.1), of a codec that is not known, and at most of either.
const opusRate, unknownRate, maxVariableRate = 64_000, 128_000, 510_000

func readCodecs(m *sdp.MediaDescription) ([]Codec, error) {
	found := make([]Codec, 0, 8)
	encodings, parameters := map[string]string{}, map[string]string{}
	for _, a := range m.Attributes {
		switch format, rest, _ := strings.Cut(a.Value, " "); a.Key {
		case "rtpmap":
			encodings[format] = strings.TrimSpace(rest)
		case "fmtp":
			parameters[format] = rest
		}
	}
	for _, format := range m.MediaName.Formats {
		c := readCodec(cmp.Or(encodings[format], staticTypes[format]), parameters[format])
		if c.Rate > MaxBandwidth {
			return nil, fmt.Errorf("the codec %q asks for more than %d Mbit/s", c.Name, MaxBandwidth/1_000_000)
		}
		if !slices.Contains(sideCodecs, c.Name) && !slices.Contains(found, c) {
			found = append(found, c)
		}
	}
	return append([]Codec(nil), found...), nil
}

// readCodec takes an encoding such as "l16/44100/2", and its parameters.
func readCodec(encoding, parameters string) Codec {
	name, rest, _ := strings.Cut(encoding, "/")
	name = keptName(name)
	if rate, ok := payloadRates[name]; ok {
		return Codec{Name: name, Rate: rate}
	}
	if bits, ok := sampleBits[name]; ok {
		parts := strings.Split(rest+"/", "/")
		return Codec{Name: name, Rate: bits * cmp.Or(number(parts[0]), 8000) * cmp.Or(number(parts[1]), 1)}
	}
	c := Codec{Name: name, Rate: unknownRate, Variable: true}
	if name == "opus" {
		channels := 1 + min(1, parameter(parameters, "stereo")+parameter(parameters, "sprop-stereo"))
		c.Rate = min(cmp.Or(parameter(parameters, "maxaveragebitrate"), channels*opusRate), maxVariableRate)
	}
	return c
}

var knownNames = slices.Concat(slices.Collect(maps.Keys(payloadRates)), sideCodecs, []string{"opus"})

// keptName returns a name in lower case, through which a call does not keep its whole SDP.
func keptName(name string) string {
	if i := slices.IndexFunc(knownNames, func(known string) bool { return len(known) == len(name) && strings.EqualFold(known, name) }); i >= 0 {
		return knownNames[i]
	}
	const longestName = 20
	return strings.Clone(strings.ToLower(strings.ToValidUTF8(name[:min(len(name), longestName)], "")))
}

// number is 0 for what is none, and is small enough to multiply.
func number(text string) uint64 {
	n, _ := strconv.ParseUint(strings.TrimSpace(text), 10, 28) // beyond that it gives the most
	return n
}

func parameter(parameters, name string) uint64 {
	for p := range strings.SplitSeq(parameters, ";") {
		if key, value, _ := strings.Cut(p, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return number(value)
		}
	}
	return 0
}
