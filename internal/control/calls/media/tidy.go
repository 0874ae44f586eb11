package media

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// section holds the lines that matter of the session, or of a stream.
type section struct {
	head, connection       string
	bandwidths, attributes []string
}

// tidy bounds the text, and leaves only the lines that matter, in their proper order. The parser is
// strict, and many phones are not.
func tidy(text string) (string, error) {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	switch {
	case len(text) > MaxSize:
		return "", fmt.Errorf("it has %d bytes, and may have %d", len(text), MaxSize)
	case len(lines) > maxLines:
		return "", fmt.Errorf("it has %d lines, and may have %d", len(lines), maxLines)
	case strings.TrimSpace(lines[0]) != "v=0" || len(lines) == 1:
		return "", errors.New("it must have v=0 as its first line, and more after that")
	}
	sections := []section{{}}
	for i, line := range lines {
		switch line = strings.TrimSpace(line); {
		case line == "":
		case len(line) < 2 || line[1] != '=' || strings.ContainsAny(line, "\r\x00"):
			return "", fmt.Errorf("line %d, %.60q, is not a letter, = and text", i+1, line)
		case line[0] == 'm':
			sections = append(sections, section{head: knownMediaLine(line)})
		default:
			sections[len(sections)-1].add(line)
		}
	}
	out := append(make([]string, 0, len(lines)+4), "v=0", "o=- 0 0 IN IP4 0.0.0.0", "s=-")
	for i, s := range sections {
		for _, line := range []string{s.head, s.connection} {
			if line != "" {
				out = append(out, line)
			}
		}
		if out = append(out, s.bandwidths...); i == 0 {
			out = append(out, "t=0 0")
		}
		out = append(out, s.attributes...)
	}
	return strings.Join(append(out, ""), "\r\n"), nil
}

func (s *section) add(line string) {
	switch kind, value, _ := strings.Cut(line, ":"); {
	case line[0] == 'c':
		s.connection = line
	case line[0] == 'a':
		s.attributes = append(s.attributes, line)
	case kind == "b=AS" || kind == "b=TIAS" || kind == "b=CT":
		s.bandwidths = append(s.bandwidths, fmt.Sprintf("%s:%.0f", kind, min(leadingNumber(value), 1e12)))
	}
}

// leadingNumber reads the 20 of "20ms". It is 0 if there is none.
func leadingNumber(text string) float64 {
	text = strings.TrimSpace(text)
	n, _ := strconv.ParseFloat(text[:len(text)-len(strings.TrimLeft(text, "0123456789."))], 64)
	return n
}

const faxFormat = "t38"

// knownMediaLine rewrites a kind of stream that the parser would refuse.
func knownMediaLine(line string) string {
	switch f := strings.Fields(line[2:]); {
	case len(f) < 3:
	case f[0] == "image" && strings.HasSuffix(strings.ToLower(f[2]), "udptl"):
		return "m=application " + f[1] + " UDP " + faxFormat
	case f[0] != "audio" && f[0] != "video" || !strings.Contains(f[2], "RTP/") || strings.Contains(f[2], "TCP"):
		return "m=application 0 UDP -"
	}
	return line
}
