package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"strings"

	peer "pcnd/bench/internal/testpmd"
)

// testpmd is a dpdk-testpmd, driven through its command line.
type testpmd struct {
	cmd *exec.Cmd
	in  io.Writer
	out *bufio.Scanner
}

// startTestpmd returns once the ports are open. It forwards on cpus when told to start.
func (r *rig) startTestpmd(ctx context.Context, mode string, cpus []int, devices ...string) (*testpmd, error) {
	cmd := peer.Command(ctx, peer.Options{
		MainCPU: r.sourceCPU, CPUs: cpus, Devices: devices, Mode: mode, Burst: burst, Frames: 8192, Dir: r.dir,
	}, "-i")
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	t := &testpmd{cmd: cmd, in: in, out: bufio.NewScanner(out)}
	if _, err := t.do(); err != nil {
		t.close()
		return nil, fmt.Errorf("%w\nrun as root, with Debian's dpdk-dev and librte-net-memif23 installed", err)
	}
	return t, nil
}

// do runs commands and returns their output. The prompt ends no line, so the
// answer to one more command shows that they are done.
func (t *testpmd) do(commands ...string) (string, error) {
	_, _ = io.WriteString(t.in, strings.Join(append(commands, "show port summary 0\n"), "\n")) // if it has ended, its output says why
	var output strings.Builder
	for t.out.Scan() {
		if strings.Contains(t.out.Text(), "Number of available ports") {
			return output.String(), nil
		}
		output.WriteString(t.out.Text() + "\n")
	}
	return "", fmt.Errorf("testpmd ended early:\n%s", &output)
}

type portCounters struct{ rx, tx, rxRate uint64 }

var portStats = regexp.MustCompile(`(?s)RX-packets: +(\d+).*TX-packets: +(\d+).*Rx-pps: +(\d+)`)

func (t *testpmd) counters(port int) (c portCounters, err error) {
	output, err := t.do(fmt.Sprint("show port stats ", port))
	if err != nil {
		return c, err
	}
	match := portStats.FindStringSubmatch(output)
	if match == nil {
		return c, fmt.Errorf("testpmd gave no counters for port %d:\n%s", port, output)
	}
	_, err = fmt.Sscan(strings.Join(match[1:], " "), &c.rx, &c.tx, &c.rxRate)
	return c, err
}

// close may be called twice.
func (t *testpmd) close() {
	_ = t.cmd.Process.Kill()
	_ = t.cmd.Wait()
}
