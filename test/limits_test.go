package test

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"pcnd/internal/testenv/lab"
)

const (
	gib = 1 << 30
	// ealHeap is mapped whole, though little of it is ever touched.
	ealHeap = 4 * gib
)

// withLimits has the kernel end a command that maps more memory than this, or takes 20 s of CPU time.
func withLimits(t *testing.T, cmd *exec.Cmd, memory int) *exec.Cmd {
	t.Helper()
	prlimit, err := exec.LookPath("prlimit")
	must(t, err)
	cmd.Path = prlimit
	cmd.Args = append([]string{prlimit, "--cpu=20", "--core=0", "--data=" + strconv.Itoa(memory)}, cmd.Args...)
	return cmd
}

func TestConfigPastALimitIsRefused(t *testing.T) {
	const deep = 1_000_000
	values := strings.Repeat("1,", 16_000_000) + "1"
	aliases := "a0: &a0 x\n"
	for i := range 20 {
		aliases += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 10))
	}
	for name, c := range map[string]struct {
		text string
		size int64 // zeros fill the file up to this, and take no room
		want string
	}{
		"huge.yaml":    {size: 8 * gib, want: "larger than 256 MiB"},
		"aliases.yaml": {text: aliases, want: "aliases expand to more than"},
		"commas.yaml":  {text: "a: [" + strings.Repeat("1,", 10_000_001) + "]", want: "too many values"},
		"commas.json":  {text: "[" + values + "]", want: "more than 16000000 values"},
		"commas.toml":  {text: "a = [" + values + "]", want: "more than 16000000 values"},
		"deep.yaml":    {text: "a: " + strings.Repeat("[", deep) + strings.Repeat("]", deep), want: "nested more than 32 deep"},
		"deep.json":    {text: strings.Repeat(`{"a":`, deep) + "1" + strings.Repeat("}", deep), want: "nested more than 32 deep"},
		"deep.toml":    {text: "a = " + strings.Repeat("[", deep) + strings.Repeat("]", deep), want: "nested more than 32 deep"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := lab.Dir(t)
			must(t, os.Truncate(writeFile(t, dir, name, c.text), max(c.size, int64(len(c.text)))))
			lab.Run(t, withLimits(t, lab.Command(t, dir, "check", "-c", name), gib), 2).WantStderr(name, c.want)
		})
	}
}

func TestCaptureRecordPastTheLimitIsRefused(t *testing.T) {
	const claimed = 2*gib - 64
	for name, words := range map[string][]uint32{
		"in.pcap": {0xa1b2c3d4, 4<<16 | 2, 0, 0, claimed, 1, 0, 0, claimed, claimed},
		"in.pcapng": {
			0x0a0d0d0a, 28, 0x1a2b3c4d, 1, 0, 0, 28, // a section
			1, 20, 1, 0, 20, // an Ethernet interface
			6, claimed + 32, 0, 0, 0, claimed, claimed,
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := lab.Dir(t)
			start, err := binary.Append(nil, binary.LittleEndian, words)
			must(t, err)
			must(t, os.Truncate(writeFile(t, dir, name, string(start)), 3*gib))
			writeFile(t, dir, "pcnd.yaml", quietPorts)
			cmd := lab.Command(t, dir, "replay", "-c", "pcnd.yaml", "--in", "west="+name)
			lab.Run(t, withLimits(t, cmd, ealHeap+gib), 1).WantStderr(name, "over the limit of 262144")
		})
	}
}

// spaces is a body without end.
type spaces struct{}

func (spaces) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = ' '
	}
	return len(p), nil
}

func TestAPIBodyPastTheLimitIsRefused(t *testing.T) {
	d := lab.NewDaemon(t, quietNode)
	withLimits(t, d.Cmd, ealHeap+gib)
	d.Start()
	for _, request := range []string{
		"PUT /v1/ports/east/meters/excess", "PUT /v1/flows/udp,192.0.2.1:1,192.0.2.2:2", "POST /v1/reports",
	} {
		// An http.Client may report the failure of its write instead of the answer.
		conn := sendRaw(t, "unix", d.Socket, fmt.Sprintf("%s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", request, 8*gib))
		if sent, err := io.Copy(conn, spaces{}); err == nil || sent > 8<<20 {
			t.Errorf("%s: the daemon took %d bytes, then %v", request, sent, err)
		}
		answer, err := http.ReadResponse(bufio.NewReader(conn), nil)
		must(t, err)
		body, err := io.ReadAll(answer.Body)
		must(t, errors.Join(err, answer.Body.Close()))
		lab.WantText(t, answer.Status+string(body), "413", "too large")
	}
	d.Status()
	d.Stop()
}
