package replay

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/testenv"
)

const west, east = 0, 1

var must = testenv.Must

// wire joins west and east. It holds back one frame, as a queue would.
// The tests in cmd/pcnd use the real node.
type wire struct{ held []frame.Frame }

func (w *wire) Process(in []frame.Frame, emit func(frame.Frame) error) error {
	for _, f := range in {
		if err := w.Drain(emit); err != nil {
			return err
		}
		f.Port, f.Data = 1-f.Port, bytes.Clone(f.Data)
		w.held = []frame.Frame{f}
	}
	return nil
}

func (w *wire) Drain(emit func(frame.Frame) error) error {
	held := w.held
	if w.held = nil; len(held) == 0 {
		return nil
	}
	return emit(held[0])
}

func (*wire) Stats() stats.Node { return stats.Node{} }

// encode makes a capture of one-letter frames at the given times.
func encode(t *testing.T, letters string, times ...int64) []byte {
	t.Helper()
	var b bytes.Buffer
	w := capture.NewWriter(&b, false)
	for i, at := range times {
		must(t, w.Write(frame.Frame{Time: at, Data: []byte{letters[i]}}))
	}
	must(t, w.Flush())
	return b.Bytes()
}

func write(t *testing.T, path string, content []byte) {
	t.Helper()
	must(t, os.WriteFile(path, content, 0o600))
}

func read(t *testing.T, path string) string { return string(testenv.ReadFile(t, path)) }

func expectFile(t *testing.T, path string, want []byte) {
	t.Helper()
	if got := read(t, path); got != string(want) {
		t.Errorf("%s holds %.200q, want %.200q", path, got, want)
	}
}

// newJob moves to a new directory that holds "config" and the capture "in".
func newJob(t *testing.T, in, out []Binding) *Job {
	t.Helper()
	streams := t.TempDir()
	stream := func(name string) *os.File {
		f, err := os.Create(filepath.Join(streams, name))
		must(t, err)
		t.Cleanup(func() { must(t, f.Close()) })
		return f
	}
	t.Chdir(t.TempDir())
	write(t, "config", nil)
	write(t, "in", encode(t, "abc", 1, 2, 3))
	j := &Job{Ports: []string{"west", "east"}, In: in, Out: out, Config: "config"}
	j.Stdin, j.Stdout, j.Stderr = stream("stdin"), stream("stdout"), stream("stderr")
	j.Log = zerolog.New(j.Stderr)
	return j
}

func expectText(t *testing.T, stream *os.File, want string) {
	t.Helper()
	if got := read(t, stream.Name()); strings.Count(got, want) != 1 {
		t.Errorf("want %q once in:\n%s", want, got)
	}
}

func TestMergeIsStableAndKeepsFileOrder(t *testing.T) {
	j := newJob(t, []Binding{{west, "a"}, {east, "in"}, {west, "b"}}, []Binding{{east, "out"}, {east, "copy"}})
	write(t, "a", encode(t, "acdef", 10, 20, 5, 6, 40))
	write(t, "b", encode(t, "ABC", 10, 15, 30))
	must(t, j.Run(t.Context(), &wire{}))
	want := encode(t, "aABcdeCf", 10, 10, 15, 20, 5, 6, 30, 40)
	expectFile(t, "out", want)
	expectFile(t, "copy", want)
	expectText(t, j.Stderr, "step back in 2 packets")
	expectText(t, j.Stdout, "west: 3 packets not saved")
}

func TestClashesAreRefused(t *testing.T) {
	for _, c := range []struct{ in, out, stats, want string }{
		{"in", "./in", "", "would overwrite --in west=in"},
		{"in", "soft", "", "would overwrite --in"},
		{"soft", "hard", "", "would overwrite --in"},
		{"in", "config", "", "would overwrite the configuration"},
		{"in", "out", "hard", "--stats hard would overwrite"},
		{"in", "out", "here/out", "are the same file"},
		{"in", "dangling", "new", "are the same file"},
		{"in", "-", "-", "are the same file"},
		{"-", "stdin", "", "would overwrite --in west=-"},
		{"in", os.DevNull, os.DevNull, ""},
		{"-", "-", "new", ""},
	} {
		j := newJob(t, []Binding{{west, c.in}}, []Binding{{east, c.out}})
		j.Stats = c.stats
		must(t, errors.Join(os.Symlink("in", "soft"), os.Link("in", "hard"), os.Symlink("new", "dangling"),
			os.Symlink(".", "here"), os.Symlink(j.Stdin.Name(), "stdin")))
		if err := j.Check(); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
	if newJob(t, []Binding{{west, "-"}, {east, "-"}}, nil).Check() == nil {
		t.Error("standard input was accepted twice")
	}
}

func TestFailureLeavesFilesAsTheyWere(t *testing.T) {
	// The damage comes after more than a buffer of good packets.
	const n = 100_000
	damaged := append(encode(t, strings.Repeat("a", n), make([]int64, n)...), bytes.Repeat([]byte{0xff}, 16)...)
	for _, c := range []struct{ in, out, want string }{
		{"missing", "new", "no such file"},
		{"config", "new", "config: is empty"},
		{"damaged", "new", "damaged: packet 100001"},
		{"in", "/dev/full", "cannot write /dev/full: no space left"},
		{"in", "nowhere/new", "cannot write nowhere/new: no such file"},
		{"in", ".", "is a directory"},
	} {
		j := newJob(t, []Binding{{west, c.in}}, []Binding{{east, "old"}, {east, c.out}})
		j.Stats = "stats"
		write(t, "damaged", damaged)
		write(t, "old", []byte("precious"))
		if err := j.Run(t.Context(), &wire{}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
		expectFile(t, "old", []byte("precious"))
		if left, _ := filepath.Glob("*"); !slices.Equal(left, []string{"config", "damaged", "in", "old"}) {
			t.Errorf("%+v left %v", c, left)
		}
	}
}

func TestOutputKeepsItsLinkAndMode(t *testing.T) {
	j := newJob(t, []Binding{{west, "in"}}, []Binding{{east, "link"}})
	write(t, "old", make([]byte, 1000))
	must(t, errors.Join(os.Symlink("old", "link"), os.Chmod("old", 0o660)))
	must(t, j.Run(t.Context(), &wire{}))
	expectFile(t, "old", encode(t, "abc", 1, 2, 3))
	if info, err := os.Stat("old"); err != nil || info.Mode() != 0o660 {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestStandardStreams(t *testing.T) {
	j := newJob(t, []Binding{{west, "-"}}, []Binding{{east, "-"}})
	write(t, j.Stdin.Name(), encode(t, "xy", 1, 2))
	must(t, j.Run(t.Context(), &wire{}))
	expectFile(t, j.Stdout.Name(), encode(t, "xy", 1, 2))
	expectText(t, j.Stderr, `east: 2 packets to "standard output"`)
}

func TestSilentPipeFlowsThroughAndCanBeInterrupted(t *testing.T) {
	j := newJob(t, []Binding{{west, "from"}}, []Binding{{east, "to"}, {east, "file"}})
	must(t, errors.Join(syscall.Mkfifo("from", 0o600), syscall.Mkfifo("to", 0o600)))
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	done := make(chan error)
	go func() { done <- j.Run(ctx, &wire{}) }()

	want := encode(t, "abc", 1, 2, 3)
	from, err := os.OpenFile("from", os.O_WRONLY, 0)
	must(t, err)
	_, err = from.Write(append(want, "half"...))
	must(t, err)
	to, err := os.Open("to")
	must(t, errors.Join(err, to.SetReadDeadline(time.Now().Add(time.Minute))))
	_, err = io.ReadFull(to, encode(t, "ab", 1, 2))
	must(t, err)

	interrupt()
	if err := <-done; !errors.Is(err, ErrInterrupted) {
		t.Errorf("got %v", err)
	}
	expectFile(t, "file", want)
	must(t, errors.Join(from.Close(), to.Close()))
}

func TestProgressLine(t *testing.T) {
	reader, err := capture.NewReader(bytes.NewReader(encode(t, "")), "test")
	must(t, err)
	p := progress{inputs: []*input{{reader: reader, size: 300, offset: 100}, {reader: reader, size: 100}}}
	if got, want := p.line(2*time.Second), "[======                  ]  25%  0 packets  6s left"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	p.inputs[1].size = 0
	if got := p.line(time.Second); got != "0 packets" {
		t.Errorf("with a pipe: got %q", got)
	}
}
