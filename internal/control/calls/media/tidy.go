package media

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// tidy bounds the text, and leaves only the lines that matter, in their proper order. The parser is
// strict, and many phones are not.
func tidy(text string) (string, error) {
	size, text := len(text), strings.TrimSpace(text)
	first, _, more := strings.Cut(text, "\n")
	switch count := strings.Count(text, "\n") + 1; {
	case size > MaxSize:
		return "", fmt.Errorf("it has %d bytes, and may have %d", size, MaxSize)
	case count > maxLines:
		return "", fmt.Errorf("it has %d lines, and may have %d", count, maxLines)
	case strings.TrimSpace(first) != "v=0" || !more:
		return "", errors.New("it must have v=0 as its first line, and more after that")
	}
	var out tidied
	out.Grow(size + len(sessionHead))
	out.line(sessionHead)
	section, number := make([]string, 0, 32), 0
	for line := range strings.Lines(text) {
		switch line, number = strings.TrimSpace(line), number+1; {
		case line == "":
		case len(line) < 2 || line[1] != '=' || strings.Contains(line, "\r") || strings.Contains(line, "\x00"):
			return "", fmt.Errorf("line %d, %.60q, is not a letter, = and text", number, line)
		case line[0] == 'm':
			out.section(section)
			out.line(knownMediaLine(line))
			section, out.inStream = section[:0], true
		default:
			section = append(section, line)
		}
	}
	out.section(section)
	return out.String(), nil
}

const sessionHead = "v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-"

type tidied struct {
	strings.Builder
	inStream bool
}

func (t *tidied) line(text string) {
	t.WriteString(text)
	t.WriteString("\r\n")
}

// section writes what matters of the session's lines, or of a stream's.
func (t *tidied) section(lines []string) {
	for _, line := range slices.Backward(lines) {
		if line[0] == 'c' {
			t.line(line)
			break
		}
	}
	for _, line := range lines {
		if kind, value, _ := strings.Cut(line, ":"); kind == "b=AS" || kind == "b=TIAS" || kind == "b=CT" {
			t.line(fmt.Sprintf("%s:%.0f", kind, min(leadingNumber(value), 1e12)))
		}
	}
	if !t.inStream {
		t.line("t=0 0")
	}
	for _, line := range lines {
		if line[0] == 'a' {
			t.line(line)
		}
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
