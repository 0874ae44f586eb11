package state

import (
	"bytes"
	"cmp"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/flow"
	"pcnd/internal/testenv"
)

var longAgo, farOff = time.Unix(1e9, 0), time.Unix(9e9, 0)

var must, read = testenv.Must, testenv.ReadFile

func call(n int) Flow {
	src := netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + n>>16)}), uint16(n))
	key := flow.Key{Proto: 17, Src: src, Dst: netip.MustParseAddrPort("198.51.100.1:6000")}
	return Flow{Key: key, Standing: Admitted, Rate: 80_000, Since: longAgo, Expires: farOff}
}

func calls(numbers ...int) (flows []Flow) {
	for _, n := range numbers {
		flows = append(flows, call(n))
	}
	return flows
}

func image(flows []Flow) []byte {
	data := header(flowsVersion)
	for _, f := range flows {
		r := encode(f)
		data = append(data, r[:]...)
	}
	return data
}

func fileOf(t testing.TB, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "flows.state")
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

// run opens a file, checks its flows, uses it and closes it. It returns the log.
func run(t *testing.T, path string, want []Flow, use func(*File)) string {
	t.Helper()
	var log bytes.Buffer
	f, got, err := Open(path, 1<<20, zerolog.New(zerolog.SyncWriter(&log)))
	must(t, err)
	slices.SortFunc(got, func(a, b Flow) int { return cmp.Compare(a.Key.Src.Port(), b.Key.Src.Port()) })
	if !slices.Equal(got, want) {
		t.Errorf("got %d flows, want %d:\n%+v\n%+v", len(got), len(want), got[:min(9, len(got))], want[:min(9, len(want))])
	}
	func() {
		defer func() { must(t, f.Close()) }()
		if use != nil {
			use(f)
		}
	}()
	return log.String()
}

// The fixture also holds flow 5, which was released, and flow 6, whose lease has ended.
func TestVersion1OpensWhole(t *testing.T) {
	six, err := flow.Parse("tcp,[2001:db8::1]:7,[2001:db8::2]:443")
	must(t, err)
	idle := longAgo.Add(2 * time.Second)
	log := run(t, fileOf(t, read(t, "testdata/version1.state")), []Flow{
		{call(1).Key, Admitted, false, 7, 80_000, longAgo, farOff},
		{call(2).Key, Terminated, false, 1, 80_000, longAgo, farOff},
		{call(3).Key, Admitted, true, 2, 96_000, longAgo, idle},
		{call(4).Key, Blocked, true, 2, 96_000, longAgo, idle},
		{six, Admitted, false, 255, 1e13, longAgo, farOff},
	}, nil)
	if log != "" {
		t.Error(log)
	}
}

func TestTornTailIsSurvived(t *testing.T) {
	whole := image(calls(1, 2))
	for _, cut := range []int{1, recordLen / 2, recordLen - 1} {
		path := fileOf(t, whole[:len(whole)-cut])
		log := run(t, path, calls(1), func(f *File) { must(t, f.Add(call(3))) })
		if after := run(t, path, calls(1, 3), nil); !strings.Contains(log, "unfinished record") || after != "" {
			t.Errorf("cut by %d, logged %q and then %q", cut, log, after)
		}
	}
}

func TestDamageCostsOnlyItsRecord(t *testing.T) {
	whole, second := image(calls(1, 2, 3)), int(headerLen)+recordLen
	cases := [][]byte{slices.Delete(slices.Clone(whole), second+5, second+9), slices.Insert(slices.Clone(whole), second+5, 1, 2, 3)}
	for _, at := range []int{atFamily, atSrc, atStanding, atExpires, recordLen - 1} {
		cases = append(cases, slices.Clone(whole))
		cases[len(cases)-1][second+at] ^= 1
	}
	for i, data := range cases {
		path := fileOf(t, data)
		log := run(t, path, calls(1, 3), func(f *File) { must(t, f.Add(call(4))) })
		copies, err := filepath.Glob(path + ".damaged-*")
		must(t, err)
		if len(copies) != 1 || !bytes.Equal(read(t, copies[0]), data) || !strings.Contains(log, "state_damaged") {
			t.Errorf("case %d left the copies %q, and logged %q", i, copies, log)
		}
		if log := run(t, path, calls(1, 3, 4), nil); log != "" {
			t.Errorf("case %d was not mended: %s", i, log)
		}
	}
}

func TestRefusalsLeaveTheFileUntouched(t *testing.T) {
	newer := image(calls(1))
	newer[headerLen-1] = entriesVersion + 1
	for want, data := range map[string][]byte{
		"has version 3":         newer,
		"not a pcnd state file": []byte("ports: [{name: a}, {name: b}]\n"),
		"is not a pcnd":         []byte("x"),
		"holds 3 flows":         append(image(calls(1, 2, 3)), "torn"...),
	} {
		path := fileOf(t, data)
		_, _, err := Open(path, 2, zerolog.Nop())
		if !errors.As(err, new(*MismatchError)) || !strings.Contains(err.Error(), want) || !bytes.Equal(read(t, path), data) {
			t.Errorf("want %q and the file as it was, got %v", want, err)
		}
	}
	if _, _, err := Open(t.TempDir(), 2, zerolog.Nop()); !errors.As(err, new(*MismatchError)) {
		t.Errorf("a folder: %v", err)
	}
}

func TestLockOutlastsCompactionAndFollowsLinks(t *testing.T) {
	path := fileOf(t, nil)
	must(t, os.Symlink(path, path+"-link"))
	run(t, path, nil, func(f *File) {
		must(t, f.Add(call(1)))
		must(t, os.Remove(path))
		testenv.Eventually(t, "the deleted file to be written anew", func() bool {
			_, err := os.Stat(path)
			return err == nil
		})
		for _, name := range []string{path, path + "-link"} {
			if _, _, err := Open(name, 8, zerolog.Nop()); err == nil || !strings.Contains(err.Error(), "another daemon") {
				t.Errorf("%s: %v", name, err)
			}
		}
	})
	run(t, path+"-link", calls(1), nil)
}

func TestCompactionBoundsTheFileAndLosesNoWrite(t *testing.T) {
	path := fileOf(t, nil)
	var want []Flow
	log := run(t, path, nil, func(f *File) {
		for range slack/recordLen + 1 {
			must(t, f.Update(Flow{Key: call(0).Key}))
		}
		var writer sync.WaitGroup
		done := make(chan struct{})
		defer writer.Wait()
		defer close(done)
		writer.Go(func() {
			for tick := time.Tick(100 * time.Microsecond); len(want) < 10_000; <-tick {
				select {
				case <-done:
					return
				default:
				}
				if want = append(want, call(len(want))); f.Add(want[len(want)-1]) != nil {
					t.Error("a write failed")
				}
			}
		})
		testenv.Eventually(t, "the file to shrink", func() bool { return f.length() < slack })
	})
	if log += run(t, path, want, nil); log != "" {
		t.Error(log)
	}
}

func BenchmarkAdd(b *testing.B) {
	f, _, err := Open(fileOf(b, nil), 8, zerolog.Nop())
	must(b, err)
	for n := 0; b.Loop(); n++ {
		must(b, f.Add(call(n%65536)))
	}
	must(b, f.Close())
}
