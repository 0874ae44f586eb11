package api

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/testenv"
)

// oneSlot stands for the workers' table, with room for a single flow that is never looked up.
type oneSlot struct {
	admission.Ingress
	key flow.Key
}

func (s *oneSlot) Add(key flow.Key) (int, bool) { s.key = key; return 0, true }
func (s *oneSlot) Key(int) flow.Key             { return s.key }
func (*oneSlot) Find(flow.Key) (int, bool)      { return 0, false }
func (*oneSlot) Remove(int)                     {}
func (*oneSlot) Admit(int, uint64)              {}
func (*oneSlot) Octets(int) uint64              { return 0 }
func (*oneSlot) Aggregate(netip.Addr) int       { return -1 }

func TestSlowReaderIsCutOffAndToldWhatItMissed(t *testing.T) {
	const kept, missed = 1 << 16, 100
	cfg, err := config.Parse("test.yaml", []byte(`
pcn: {dscp: [EF]}
decision: {admission: false}
ports: [{name: a, side: outside, wire: b}, {name: b}]`))
	must(t, err)
	key, err := flow.Parse("udp,192.0.2.1:1,192.0.2.2:2")
	must(t, err)
	now, controller := time.Now(), admission.NewController(zerolog.Nop())
	controller.Configure(now, cfg, &oneSlot{})

	t.Chdir(t.TempDir())
	l, err := Listen("s")
	must(t, err)
	counted := limitListener(l, 10, 10).(*limitedListener)
	defer func(usual time.Duration) { writeTimeout = usual }(writeTimeout)
	writeTimeout = time.Second
	defer (&Service{Admission: controller, Run: "R", Log: zerolog.Nop()}).Serve(counted)()

	client, last := NewClient("s"), ""
	err = client.Events(t.Context(), "", func(e Event) error {
		if last == "" { // the reader reads nothing while these happen
			for range kept + missed {
				_, _, err := controller.Request(now, admission.Request{Key: key, Rate: 1, Lease: time.Second})
				must(t, err)
				now = now.Add(time.Second)
				controller.Tick(now)
			}
			testenv.Eventually(t, "the reader to be cut off", func() bool {
				counted.mu.Lock()
				defer counted.mu.Unlock()
				return counted.open == 0
			})
		}
		last = e.ID
		return nil
	})
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the stream ended with %v", err)
	}

	var got []Event
	_ = client.Events(t.Context(), "R-0", func(e Event) error { // got tells the outcome
		if got = append(got, e); len(got) == 3 {
			return io.EOF
		}
		return nil
	})
	if len(got) != 3 || got[1].Kind != EventMissed || got[1].Missed != missed || got[2].ID != "R-101" || got[2].Flow != key {
		t.Errorf("got %+v", got)
	}
}

func TestConnectionsAreBounded(t *testing.T) {
	for _, limits := range [][2]int{{1, 9}, {9, 1}} {
		tcp, err := ListenTCP(netip.MustParseAddrPort("127.0.0.1:0"))
		must(t, err)
		l, accepted := limitListener(tcp, limits[0], limits[1]), make(chan net.Conn, 3)
		go func() {
			for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
				accepted <- conn
			}
		}()
		dial := func() net.Conn {
			conn, err := net.Dial("tcp", l.Addr().String())
			must(t, err)
			must(t, conn.SetDeadline(time.Now().Add(answerTimeout)))
			t.Cleanup(func() { must(t, conn.Close()) })
			return conn
		}
		dial()
		first := <-accepted
		if _, err := dial().Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("%v: the connection over the limit got %v", limits, err)
		}
		must(t, first.Close())
		dial()
		must(t, errors.Join((<-accepted).Close(), l.Close()))
	}
}
