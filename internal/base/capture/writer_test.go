package capture

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"pcnd/internal/base/frame"
	"pcnd/internal/testenv"
)

var must = testenv.Must

// drain returns the frames of r, and the error that ended them unless it is io.EOF.
func drain(r *Reader) ([]frame.Frame, error) {
	var frames []frame.Frame
	for {
		f, err := r.Next()
		if errors.Is(err, io.EOF) {
			return frames, nil
		}
		if err != nil {
			return frames, err
		}
		f.Data = append([]byte{}, f.Data...)
		frames = append(frames, f)
	}
}

// samples has every padding, and fills both buffers several times.
func samples(n int) []frame.Frame {
	frames := make([]frame.Frame, n)
	for i := range frames {
		frames[i] = frame.Frame{Time: 1_700_000_000*second + int64(i)*123_456_789, Data: bytes.Repeat([]byte{byte(i)}, i), Missing: i % 3}
	}
	return frames
}

func encode(tb testing.TB, ng bool, frames []frame.Frame) []byte {
	tb.Helper()
	var file bytes.Buffer
	w := NewWriter(&file, ng)
	for _, f := range frames {
		must(tb, w.Write(f))
	}
	must(tb, w.Flush())
	return file.Bytes()
}

func TestFileRoundTrip(t *testing.T) {
	want := append(samples(2500), frame.Frame{Data: make([]byte, frame.MaxLen)})
	for name, ng := range map[string]bool{"a.pcap": false, "a": false, "a.pcapng": true, "A.PCAPNG": true} {
		path := filepath.Join(t.TempDir(), name)
		must(t, WriteFile(path, len(want), func(i int) frame.Frame { return want[i] }))
		r, err := NewReader(bytes.NewReader(testenv.ReadFile(t, path)), name)
		must(t, err)
		got, err := drain(r)
		must(t, err)
		if r.ng != ng || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: pcapng is %v; %d frames came back, or they changed", name, r.ng, len(got))
		}
	}
}

func TestAnotherReaderAgrees(t *testing.T) {
	want := samples(70)
	classic, err := pcapgo.NewReader(bytes.NewReader(encode(t, false, want)))
	must(t, err)
	ng, err := pcapgo.NewNgReader(bytes.NewReader(encode(t, true, want)), pcapgo.DefaultNgReaderOptions)
	must(t, err)
	for _, r := range []gopacket.PacketDataSource{classic, ng} {
		for _, f := range want {
			data, info, err := r.ReadPacketData()
			must(t, err)
			if !bytes.Equal(data, f.Data) || info.Timestamp.UnixNano() != f.Time || info.Length != len(f.Data)+f.Missing {
				t.Fatalf("%T read %+v for %+v", r, info, f)
			}
		}
	}
}

func TestWriteErrors(t *testing.T) {
	if err := NewWriter(io.Discard, false).Write(frame.Frame{Time: second << 32}); err == nil || !strings.Contains(err.Error(), ".pcapng") {
		t.Errorf("a time after 2106: %v", err)
	}
	if err := WriteFile("/dev/full", 0, nil); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("a full disk: %v", err)
	}
}
