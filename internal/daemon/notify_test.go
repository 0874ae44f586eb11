package daemon

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
)

func TestWatchdogIsFedOnlyWhileEveryWorkerPolls(t *testing.T) {
	path := filepath.Join(t.TempDir(), "n")
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = socket.Close() }()
	t.Setenv("NOTIFY_SOCKET", path)
	t.Setenv("WATCHDOG_USEC", "4000")
	t.Setenv("WATCHDOG_PID", "")

	// Each reading is asked for only when the one before has been acted on.
	asked, readings := make(chan struct{}), make(chan [2]bool)
	ctx, cancel := context.WithCancel(t.Context())
	defer close(readings)
	defer cancel()
	go pingWatchdog(ctx, zerolog.Nop(), func() stats.Node {
		select {
		case asked <- struct{}{}:
		case <-ctx.Done():
		}
		stalled := <-readings
		return stats.Node{Workers: []stats.Worker{{Stalled: stalled[0]}, {Stalled: stalled[1]}}}
	})
	<-asked
	for _, step := range []struct {
		stalled [2]bool
		want    string
	}{
		{[2]bool{false, false}, "WATCHDOG=1"},
		{[2]bool{false, true}, ""},
		{[2]bool{true, false}, ""},
		{[2]bool{false, false}, "WATCHDOG=1"},
	} {
		readings <- step.stalled
		<-asked
		wait := time.Minute
		if step.want == "" {
			wait = 20 * time.Millisecond
		}
		if err := socket.SetReadDeadline(time.Now().Add(wait)); err != nil {
			t.Fatal(err)
		}
		message := make([]byte, 64)
		n, err := socket.Read(message)
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal(err)
		}
		if got := string(message[:max(n, 0)]); got != step.want {
			t.Errorf("with stalls %v: got %q, want %q", step.stalled, got, step.want)
		}
	}
}
