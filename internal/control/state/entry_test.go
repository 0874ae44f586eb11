package state

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
)

func wantEntries(t *testing.T, f *File, want ...string) {
	t.Helper()
	values := f.TakeEntries("")
	slices.SortFunc(values, bytes.Compare)
	if got := string(bytes.Join(values, []byte(" "))); got != strings.Join(want, " ") {
		t.Errorf("got the entries %.200q, want %.200q", got, want)
	}
}

func TestVersion1BecomesVersion2AtItsFirstEntry(t *testing.T) {
	path := fileOf(t, read(t, "testdata/version1.state"))
	f, flows, err := Open(path, 8, zerolog.Nop())
	must(t, err)
	must(t, f.Close())
	slices.SortFunc(flows, func(a, b Flow) int { return int(a.Key.Src.Port()) - int(b.Key.Src.Port()) })
	version := func() byte { return read(t, path)[headerLen-1] }

	run(t, path, flows, func(f *File) { f.onSyncError(errNotStateFile) }) // which has it rewritten
	if len(flows) != 5 || version() != flowsVersion {
		t.Fatalf("without entries it has version %d, and %d flows", version(), len(flows))
	}
	run(t, path, flows, func(f *File) {
		for _, e := range [][2]string{{"a", "1"}, {"b", "2"}, {"a", "3"}, {"c", "4"}, {"b", ""}} {
			must(t, f.PutEntry(e[0], []byte(e[1]), true))
		}
	})
	for range 2 {
		run(t, path, flows, func(f *File) {
			wantEntries(t, f, "3", "4")
			f.onSyncError(errNotStateFile)
		})
		if version() != entriesVersion {
			t.Errorf("with entries it has version %d", version())
		}
	}
}

func TestDamageToAnEntryCostsOnlyThat(t *testing.T) {
	first, _ := encodeEntry("a", []byte(strings.Repeat("1", 100)))
	last, _ := encodeEntry("b", []byte("2"))
	flow := encode(call(1))
	whole := slices.Concat(header(entriesVersion), first, flow[:], last)
	for at := range first {
		data := slices.Clone(whole)
		data[int(headerLen)+at] ^= 0x10
		c, err := readRecords(bytes.NewReader(data[headerLen:]), time.Now())
		if err != nil || len(c.live) != 1 || len(c.entries) != 1 || c.entries["b"].length == 0 || c.damaged != len(first) || c.torn != 0 {
			t.Fatalf("a bit of byte %d leaves %+v, %v", at, c, err)
		}
	}
	for _, cut := range []int{1, len(last) - 1} {
		path := fileOf(t, whole[:len(whole)-cut])
		if log := run(t, path, calls(1), func(f *File) { wantEntries(t, f, strings.Repeat("1", 100)) }); !strings.Contains(log, "unfinished") {
			t.Errorf("cut by %d, it logs %q", cut, log)
		}
	}
}
