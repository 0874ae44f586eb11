package tree

import (
	"bytes"
	"cmp"
	"regexp"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Finding a fault's line takes up to 22 readings, so a file that is slow to read goes without.
const (
	maxSearchedBytes = 4 << 20
	maxSearchedMarks = 50_000
)

var (
	yamlMessage = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)$`)

	// notAPair are lines that YAML takes for text, so that it stumbles only on the next.
	notAPair = []hint{
		newHint(`^\s*(//|;)`, "start a comment with #"),
		newHint(`^\s*([\w.]+\s*=|\[\[?[\w.]+\]\]?\s*$)`, "write key: value, or end the file's name in .toml if it is TOML"),
		newHint(`^[\s-]*[A-Za-z_]+:[^\s:]`, "put a space after the colon"),
		newHint(`^[\s-]*[A-Za-z_]+( [^:]*)?$`, "write key: value"),
	}
	tabbed = newHint(`^[ -]*\t`, "indent with spaces, not tabs")
	// unquoted are values that YAML takes for its own syntax.
	unquoted = newHint(`: +(\[[[:xdigit:]:]+\]:\d|[@%\x60]|\*(\W|$))|[\[{].*[ ,]::|\[::|^[^\[{"']*: [^\[{"'#]*: `, "put the value in quotes")
)

func splitYAMLError(err error) (line int, cause string) {
	m := yamlMessage.FindStringSubmatch(err.Error())
	if m == nil {
		return 1, err.Error()
	}
	line, _ = strconv.Atoi(m[1]) // the first line goes unnamed
	return max(line, 1), m[2]
}

func yamlError(err error, data []byte, marks int) error {
	line, cause := splitYAMLError(err)
	if strings.Contains(cause, "exceeded max depth") {
		return tooDeep(line)
	}
	if name, ok := strings.CutPrefix(cause, "unknown anchor '"); ok {
		name, _, _ = strings.Cut(name, "'")
		line = (&lineCounter{data: data}).at(bytes.Index(data, []byte("*"+name)))
		return invalid("YAML", line, cause, "", "define it with & before this line")
	}
	if len(data) > maxSearchedBytes || marks > maxSearchedMarks {
		return invalid("YAML", line, cause, "", "check the indentation, brackets and quotes from this line on")
	}

	line = faultyLine(data, line, cause)
	rest, text := lastLine(firstLines(data, line))
	remedy := "line it up with the keys or items that it belongs with, and check its brackets and quotes"
	switch {
	case strings.Contains(cause, "expected ',' or"):
		remedy = "close the bracket, or add the missing comma"
	case strings.Contains(cause, "control characters"):
		remedy = "remove the invisible character"
	case strings.Contains(cause, "end of stream"):
		remedy = "close the quotes"
	case strings.Contains(cause, "expected ':'"), strings.Contains(cause, "<document start>"):
		remedy = PairRemedy(text, "write key: value")
	case strings.Contains(cause, "mapping values"):
		_, above := lastLine(rest)
		if better := remedyFor(above, notAPair...); better != "" {
			return invalid("YAML", line-1, cause, above, better)
		}
	}
	return invalid("YAML", line, cause, text, cmp.Or(remedyFor(text, tabbed, unquoted), remedy))
}

// faultyLine finds the line at which a file first fails for a cause. The library
// names the start of the list or mapping around it, which may be pages away.
func faultyLine(data []byte, from int, cause string) int {
	last := bytes.Count(bytes.TrimRight(data, "\n"), []byte("\n")) + 1
	from = min(from, last)
	return from + sort.Search(last-from, func(i int) bool {
		for decoder := yaml.NewDecoder(bytes.NewReader(firstLines(data, from+i))); ; {
			if err := decoder.Decode(new(yaml.Node)); err != nil {
				_, found := splitYAMLError(err)
				return found == cause
			}
		}
	})
}

func firstLines(data []byte, n int) []byte {
	rest := data
	for range n {
		_, rest, _ = bytes.Cut(rest, []byte("\n"))
	}
	return data[:len(data)-len(rest)]
}

func lastLine(data []byte) (before []byte, line string) {
	data = bytes.TrimSuffix(data, []byte("\n"))
	start := bytes.LastIndexByte(data, '\n') + 1
	return data[:start], string(data[start:])
}

// PairRemedy says how to mend a text that stands where key: value should, or else returns fallback.
func PairRemedy(text, fallback string) string { return cmp.Or(remedyFor(text, notAPair...), fallback) }
