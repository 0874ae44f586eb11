package config

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
)

func TestLargeTableIsKeptSmall(t *testing.T) {
	const routes = 10_000
	var b strings.Builder
	b.WriteString("ports: {name: a, wire: a}\nroutes:\n")
	for i := range routes {
		fmt.Fprintf(&b, "  - {prefix: 10.%d.%d.0/24, push: [%d]}\n", i>>8, i&255, 16+i)
	}
	c := mustParse(t, b.String())
	if kept := len(c.origin.packed); kept > 12*routes {
		t.Errorf("%d bytes are kept for %d routes", kept, routes)
	}
	equal(t, mustParse(t, printed(t, c.WriteYAML)).Routes, c.Routes)
}

// outcome is all that a user can learn of a file.
func outcome(t *testing.T, name, text string) []string {
	c, err := Parse(name, []byte(text))
	if err != nil {
		return strings.Split(err.Error(), "\n")
	}
	return append(c.Warnings, printed(t, c.WriteYAML), fmt.Sprint(c.Routes, c.Labels))
}

// Only a large file's lists are streamed, so blank lines at the end must change nothing.
func TestStreamedListsReadAsOthers(t *testing.T) {
	entries := []string{
		"- {prefix: 1.%d.0.0/16, push: [16, 3], via: 10.0.0.2}",
		"- {prefix: 239.%d.0.0/16, blackhole: true} # \xe9",
		"- prefix: 2.%d.0.0/16\n  paths:\n  - {via: 10.0.0.2, push: 17}\n  - via: 10.0.1.2\n    weight: 3",
		"- {prefix: 3.%d.0.0/16, push: &anchored [18]}",
		"- {prefix: 4.%d.0.0/16, paths: [{via: 10.0.0.2}, {via: 10.0.0.2}]}",
		"- prefix: 5.%d.0.0/16\n  labels: 16",
		"- x%d",
	}
	padding, random := strings.Repeat("\n", 256<<10), rand.New(rand.NewPCG(1, 2))
	for round := range 24 {
		if round == 16 {
			t.Setenv("PCND_ROUTES_3", "{prefix: 1.0.0.0/16}")
		}
		text := router + "routes:\n"
		for i := range 12 {
			if round%2 == 0 {
				text += fmt.Sprintf(entries[random.IntN(4)], 1+i) + "\n"
			} else {
				text += fmt.Sprintf(entries[random.IntN(len(entries))], random.IntN(3)) + "\n"
			}
		}
		equal(t, outcome(t, "t.yaml", text+padding), outcome(t, "t.yaml", text))
		if round%2 == 0 {
			text = printed(t, mustParse(t, text).WriteJSON)
			text = strings.Replace(text, `"weight": 3`, `"weight": 300`, round%4/2)
			equal(t, outcome(t, "t.json", text+padding), outcome(t, "t.json", text))
		}
	}
}

func TestLargeTableLeavesLittleGarbage(t *testing.T) {
	const routes = 50_000
	for name, form := range map[string][3]string{
		"line.yaml":  {router + "routes:\n", "- {prefix: 11.%d.%d.0/24, push: [16], via: 10.0.0.2}\n"},
		"block.yaml": {router + "routes:\n", "- prefix: 11.%d.%d.0/24\n  paths:\n  - via: 10.0.0.2\n  - via: 10.0.1.2\n"},
		"t.json":     {`{"ports": {"name": "a", "wire": "a"}, "routes": [`, `{"prefix": "11.%d.%d.0/24", "push": [16]},`, `{"prefix": "::/0"}]}`},
	} {
		text := []byte(form[0])
		for i := range routes {
			text = fmt.Appendf(text, form[1], i>>8, i&255)
		}
		text = append(text, form[2]...)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Parse(name, text)
		runtime.ReadMemStats(&after)
		succeeds(t, err)
		if each := (after.TotalAlloc - before.TotalAlloc) / routes; each > 700 { // the race detector adds a third
			t.Errorf("%s: %d bytes were allocated for each route", name, each)
		}
	}
}

func BenchmarkMillionRoutes(b *testing.B) {
	text := []byte(router + "routes:\n")
	for i := range 1_000_000 {
		text = fmt.Appendf(text, "  - {prefix: %d.%d.%d.0/24, push: [%d, 200], via: 10.0.0.2}\n", 11+i>>16, i>>8&255, i&255, 16+i)
	}
	text = append(text, "labels:\n"...)
	for i := range 100_000 {
		text = fmt.Appendf(text, "  - {in: %d, swap: [%d], via: 10.0.0.2}\n", 16+i, 17+i)
	}
	for b.Loop() {
		_, err := Parse("t.yaml", text)
		succeeds(b, err)
	}
}
