package main

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/testenv"
)

// replayMetered lets 1,000 bytes a millisecond leave east unmarked.
const replayMetered = `
pcn: {dscp: [EF], marking: excess}
ports:
  - {name: west, device: net_null0, wire: east}
  - {name: east, device: net_null1, meter: {excess: {rate: 8Mbit, depth: 9500}}}
`

const tosNM, tosETM = 0xba, 0xbb

// Given "replay" as its first argument, the test binary is pcnd.
func init() {
	if len(os.Args) > 1 && os.Args[1] == "replay" {
		main()
	}
}

// replayDir is a directory in which the binary replays "in" to "out" under "pcnd.yaml".
type replayDir struct {
	*testing.T
	path string
}

func newReplayDir(t *testing.T, config string) replayDir {
	d := replayDir{t, t.TempDir()}
	d.write("pcnd.yaml", []byte(config))
	return d
}

func (d replayDir) must(err error) {
	d.Helper()
	testenv.Must(d, err)
}

func (d replayDir) write(name string, content []byte) {
	d.must(os.WriteFile(filepath.Join(d.path, name), content, 0o600))
}

func (d replayDir) read(name string) []byte { return testenv.ReadFile(d, filepath.Join(d.path, name)) }

func (d replayDir) encode(ng bool, frames []frame.Frame) []byte {
	var b bytes.Buffer
	w := capture.NewWriter(&b, ng)
	for _, f := range frames {
		d.must(w.Write(f))
	}
	d.must(w.Flush())
	return b.Bytes()
}

func (d replayDir) frames(name string) (frames []frame.Frame) {
	r, err := capture.NewReader(bytes.NewReader(d.read(name)), name)
	d.must(err)
	for {
		f, err := r.Next()
		if errors.Is(err, io.EOF) && !r.Counts().CutShort {
			return frames
		}
		d.must(err)
		f.Data = bytes.Clone(f.Data)
		frames = append(frames, f)
	}
}

func (d replayDir) command(args ...string) *exec.Cmd {
	self, err := os.Executable()
	d.must(err)
	cmd := exec.CommandContext(d.Context(), self, append([]string{"replay", "-c", "pcnd.yaml"}, args...)...)
	cmd.Dir = d.path
	return cmd
}

// replay runs a capture from west to east.
func (d replayDir) replay(file []byte) (text string, counters stats.Node) {
	d.Helper()
	d.write("in", file)
	out, err := d.command("--in", "west=in", "--out", "east=out", "--stats", "stats").CombinedOutput()
	if err != nil {
		d.Fatalf("%v:\n%s", err, out)
	}
	d.must(json.Unmarshal(d.read("stats"), &counters))
	if left := counters.Unaccounted(); left != 0 {
		d.Errorf("%d packets are unaccounted for", left)
	}
	return string(out), counters
}

func replayPacket(tos uint8, size int) []byte {
	return packet.Packet{
		SrcMAC: packet.MAC{2, 0, 0, 0, 0, 1}, DstMAC: packet.MAC{2, 0, 0, 0, 0, 2},
		Src: netip.MustParseAddr("192.0.2.1"), Dst: netip.MustParseAddr("198.51.100.1"),
		TOS: tos, TTL: 64, SrcPort: 5000, DstPort: 6000, Size: size,
	}.Bytes()
}

// replayBurst returns 30 frames of 1,000 bytes at one instant. If marked, they are as
// replayMetered leaves them: the tenth takes the bucket below zero (RFC 5670 appendix A.2).
func replayBurst(marked bool) []frame.Frame {
	frames := make([]frame.Frame, 30)
	for i := range frames {
		frames[i] = frame.Frame{Time: 1_700_000_000_123_456_789, Data: replayPacket(tosNM, 1000)}
		if marked && i >= 10 {
			frames[i].Data = replayPacket(tosETM, 1000)
		}
	}
	return frames
}

func (d replayDir) expect(want []frame.Frame) {
	d.Helper()
	got := d.frames("out")
	if len(got) != len(want) {
		d.Fatalf("%d frames came out, want %d", len(got), len(want))
	}
	for i := range want {
		if !reflect.DeepEqual(got[i], want[i]) {
			d.Fatalf("frame %d is %.40x, want %.40x", i, got[i], want[i])
		}
	}
}

// bigEndianPcap writes frames with their Ethernet headers replaced by header.
func bigEndianPcap(link uint32, header, trailer string, frames []frame.Frame) (file []byte) {
	words := func(words ...uint32) {
		for _, w := range words {
			file = binary.BigEndian.AppendUint32(file, w)
		}
	}
	words(0xa1b23c4d, 2<<16|4, 0, 0, 65535, link)
	for _, f := range frames {
		data := header + string(f.Data[14:]) + trailer
		words(uint32(f.Time/1e9), uint32(f.Time%1e9), uint32(len(data)), uint32(len(data)))
		file = append(file, data...)
	}
	return file
}

func TestReplayFormats(t *testing.T) {
	d, in := replayDir{T: t}, replayBurst(false)
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	_, err := z.Write(d.encode(true, in))
	d.must(errors.Join(err, z.Close()))
	const address = "\x02\x00\x00\x00\x00\x01\x00\x00"
	for name, file := range map[string][]byte{
		"pcap":      d.encode(false, in),
		"sections":  slices.Concat(d.encode(true, in[:5]), d.encode(true, in[5:])),
		"gzip":      zipped.Bytes(),
		"FCS":       bigEndianPcap(0x24000001, string(in[0].Data[:14]), "FCS!", in),
		"cooked":    bigEndianPcap(113, "\x00\x00\x00\x01\x00\x06"+address+"\x08\x00", "", in),
		"cooked v2": bigEndianPcap(276, "\x08\x00\x00\x00\x00\x00\x00\x01\x00\x01\x00\x06"+address, "", in),
		"raw IP":    bigEndianPcap(101, "", "", in),
		"PPP":       bigEndianPcap(9, "\xff\x03\x00\x21", "", in),
		"HDLC":      bigEndianPcap(104, "\x0f\x00\x08\x00", "", in),
		"loopback":  bigEndianPcap(0, "\x02\x00\x00\x00", "", in),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := newReplayDir(t, replayMetered)
			if text, _ := d.replay(file); !strings.Contains(text, "20 (66.7%)") {
				t.Errorf("the summary lacks the ETM share:\n%s", text)
			}
			d.expect(replayBurst(true))
		})
	}
}

func TestReplaySnappedPacketsAreMeteredWhole(t *testing.T) {
	snap := func(frames []frame.Frame) []frame.Frame {
		for i := range frames {
			frames[i].Data, frames[i].Missing = frames[i].Data[:64], 936
		}
		return frames
	}
	d := newReplayDir(t, replayMetered)
	d.replay(d.encode(false, snap(replayBurst(false))))
	d.expect(snap(replayBurst(true)))
}

func TestReplayFramesAboveTheMTU(t *testing.T) {
	in := []frame.Frame{{Data: replayPacket(0, 3000)}, {Data: replayPacket(0, 65000)}, {Data: make([]byte, frame.MaxLen)}}
	d := newReplayDir(t, replayMetered)
	d.replay(d.encode(false, in))
	d.expect(in)

	d = newReplayDir(t, strings.ReplaceAll(replayMetered, "device:", "mtu: 1500, device:"))
	d.replay(d.encode(false, in))
	for _, f := range d.frames("out") {
		if len(f.Data) > 1514 {
			t.Errorf("a frame of %d bytes passed mtu: 1500", len(f.Data))
		}
	}
}

func TestReplayStepsBackCreateNoTokens(t *testing.T) {
	seesaw := func(frames []frame.Frame) []frame.Frame {
		for i := range frames {
			frames[i].Time -= int64(i%2) * 1e9
		}
		return frames
	}
	d := newReplayDir(t, replayMetered)
	if text, _ := d.replay(d.encode(false, seesaw(replayBurst(false)))); strings.Count(text, "step back in 15 packets") != 1 {
		t.Errorf("want one warning:\n%s", text)
	}
	d.expect(seesaw(replayBurst(true)))
}

func TestReplayLastRecordCutShort(t *testing.T) {
	d := newReplayDir(t, replayMetered)
	file := d.encode(true, replayBurst(false))
	if text, _ := d.replay(file[:len(file)-100]); !strings.Contains(text, "cut short") {
		t.Errorf("want a warning:\n%s", text)
	}
	d.expect(replayBurst(true)[:29])
}

func TestReplayRefusals(t *testing.T) {
	d := newReplayDir(t, replayMetered)
	in := d.encode(false, replayBurst(false))
	d.write("in", in)
	d.write("old", []byte("precious"))
	d.write("bad.yaml", []byte("prots: []"))
	for _, c := range []struct {
		args   string
		status int
		want   string
	}{
		{"", 2, "at least one --in"},
		{"--in in", 2, "write PORT=CAPTURE"},
		{"--in north=in", 2, "only west, east"},
		{"--in west=in --out east=in", 2, "would overwrite"},
		{"--in west=in --stats pcnd.yaml", 2, "would overwrite"},
		{"--in west=in --out west=old", 2, "same file"},
		{"--in west=in -c bad.yaml", 2, "prots"},
		{"--in west=absent", 1, "no such file"},
		{"--in west=bad.yaml", 1, "not pcap or pcapng"},
		{"--in west=in --out east=/dev/full", 1, "no space left"},
		{"--in west=in --stats /dev/full", 1, "no space left"},
	} {
		cmd := d.command(strings.Fields("--out east=old " + c.args)...)
		if text, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != c.status || !strings.Contains(string(text), c.want) {
			t.Errorf("%+v: got %v:\n%s", c, cmd.ProcessState, text)
		}
		if !bytes.Equal(d.read("in"), in) || string(d.read("old")) != "precious" || string(d.read("pcnd.yaml")) != replayMetered {
			t.Fatalf("%q changed a file", c.args)
		}
	}
}

func TestReplayStopsCleanlyOnSIGINT(t *testing.T) {
	d := newReplayDir(t, replayMetered)
	cmd := d.command("--in", "west=-", "--out", "east=-", "--out", "east=out")
	stdin, err := cmd.StdinPipe()
	d.must(err)
	stdout, err := cmd.StdoutPipe()
	d.must(err)
	d.must(cmd.Start())
	in := d.encode(false, replayBurst(false))
	_, err = stdin.Write(in)
	d.must(err)
	_, err = io.ReadFull(stdout, make([]byte, len(in)))
	d.must(err)
	d.must(cmd.Process.Signal(os.Interrupt))
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 1 {
		t.Errorf("got %v, want exit status 1", err)
	}
	d.expect(replayBurst(true))
}

func TestReplayMemoryDoesNotGrow(t *testing.T) {
	d := newReplayDir(t, replayMetered)
	peakKB := func(packets int) (peak int) {
		data := replayPacket(tosNM, 60)
		d.must(capture.WriteFile(filepath.Join(d.path, "in"), packets, func(i int) frame.Frame { return frame.Frame{Time: int64(i) * 1000, Data: data} }))
		cmd := d.command("--in", "west=in", "--out", "east="+os.DevNull)
		d.must(cmd.Start())
		// The child's rusage would count this process's memory too. A zombie has no VmHWM.
		testenv.Eventually(t, "replay to end", func() bool {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
			_, rest, _ := strings.Cut(string(status), "VmHWM:")
			_, err := fmt.Sscan(rest, &peak)
			return err != nil
		})
		d.must(cmd.Wait())
		return peak
	}
	// The files have 7.6 and 152 MB. The margin is under ten bytes a packet.
	if small, large := peakKB(100_000), peakKB(2_000_000); small == 0 || large > small+16_000 {
		t.Errorf("peak RSS went from %d kB to %d kB", small, large)
	}
}
