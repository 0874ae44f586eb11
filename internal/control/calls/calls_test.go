package calls

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/testenv"
)

// farNodes stands for the sites b and c, between which all calls here run.
type farNodes struct {
	mu     sync.Mutex
	down   bool
	delay  time.Duration      // of each answer
	answer admission.Standing // to a request that is open, if not that
	octets uint64             // that each request finds more
	total  uint64
	held   map[string]admission.Standing
}

func (f *farNodes) Send(site *config.Site, r *admission.Reservation, answer func(admission.Outcome, error)) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.down {
		return errors.New("it is down")
	}
	q := *r
	if q.State == admission.Open && f.answer != "" {
		q.State = f.answer
	}
	if f.held[site.Name+q.Call] = q.State; q.State == admission.Released {
		delete(f.held, site.Name+q.Call)
	}
	f.total += f.octets
	o := admission.Outcome{State: q.State, RetrySeconds: 1, Octets: f.total}
	time.AfterFunc(f.delay, func() { answer(o, nil) })
	return nil
}

// set changes the nodes, and lets some time pass.
func (f *farNodes) set(d time.Duration, change func()) {
	f.mu.Lock()
	change()
	f.mu.Unlock()
	time.Sleep(d)
	synctest.Wait()
}

func inVirtualTime(t *testing.T, test func(*testing.T, *Table, *farNodes)) {
	cfg, err := config.Parse("t.yaml", []byte(`{node: a, pcn: {dscp: EF}, ports: [{name: a, side: outside, wire: b}, {name: b}], ingress: {max_flows: 8}, sites: [
		{name: a, prefixes: 10.1.0.0/16, api: 'unix:///a'}, {name: b, prefixes: 10.2.0.0/16, api: 'unix:///b'}, {name: c, prefixes: 10.3.0.0/16, api: 'unix:///c'}]}`))
	testenv.Must(t, err)
	synctest.Test(t, func(t *testing.T) {
		far := &farNodes{held: map[string]admission.Standing{}}
		table := New(cfg, admission.NewController(zerolog.Nop()), far, zerolog.Nop())
		table.Start()
		defer table.Close()
		test(t, table, far)
	})
}

func from(site int) Message {
	return Message{By: Party(site - 2), To: "c", SDP: fmt.Sprintf("v=0\no=- 1 1 IN IP4 x\ns=-\nc=IN IP4 10.%d.0.1\nt=0 0\nm=audio 2 RTP/AVP 0", site)}
}

func wantReason(t *testing.T, err error, want admission.Reason) {
	t.Helper()
	if refusal, ok := errors.AsType[*admission.Refusal](err); !ok || refusal.Reason != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestAnEndRefusesEveryOfferThatWaits(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, table *Table, far *farNodes) {
		far.answer = admission.Waiting
		var offers sync.WaitGroup
		for range 3 {
			offers.Go(func() {
				_, err := table.Offer("x", from(2))
				wantReason(t, err, CallEnded)
			})
		}
		far.set(time.Second/2, func() {})
		table.End("x")
		offers.Wait()
		if far.set(0, func() {}); len(far.held)+len(table.calls) != 0 {
			t.Errorf("left: %v, %v", far.held, table.calls)
		}
	})
}

func TestAnOfferWaitsOnlySoLong(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, table *Table, far *farNodes) {
		for want, change := range map[admission.Reason]func(){
			admission.Ramp:        func() { far.answer, far.delay = admission.Waiting, 100*time.Millisecond },
			admission.LostContact: func() { far.answer, far.delay = "", longestAsk+time.Second },
		} {
			far.set(0, change)
			began := time.Now()
			_, err := table.Offer("x", from(2))
			if wantReason(t, err, want); time.Since(began) != longestAsk {
				t.Errorf("%s after %v", want, time.Since(began))
			}
			if far.set(time.Minute, func() {}); len(far.held)+len(table.calls) != 0 {
				t.Errorf("left after %s: %v, %v", want, far.held, table.calls)
			}
		}
	})
}

func TestRefusedCallsDoNotFillTheTable(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, table *Table, far *farNodes) {
		for i := range 20 {
			far.set(0, func() { far.down = true })
			_, err := table.Offer(fmt.Sprint(i), from(2))
			wantReason(t, err, admission.LostContact)
		}
	})
}

func TestOnlyMeasuredSilenceEndsACall(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, table *Table, far *farNodes) {
		_, offered := table.Offer("x", from(2))
		_, answered := table.Answer("x", from(3))
		testenv.Must(t, errors.Join(offered, answered))
		for _, step := range []struct {
			change func()
			want   Cause
		}{{func() { far.octets = 1 }, ""}, {func() { far.down = true }, ""}, {func() { far.down = false }, ""}, {func() { far.octets = 0 }, Silent}} {
			far.set(2*time.Minute, step.change)
			if c, err := table.Lookup("x"); err != nil || c.Cause != step.want {
				t.Fatalf("got %+v, %v; want the cause %q", c, err, step.want)
			}
		}
		if far.held["bx"] != admission.Ended || far.held["cx"] != admission.Ended {
			t.Errorf("the nodes hold %v", far.held)
		}
	})
}

// Proxies repeat, reorder and lose messages, and nodes refuse them or fail.
func TestNoOrderOfMessagesLeavesAnythingBehind(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, table *Table, far *farNodes) {
		var proxies sync.WaitGroup
		for seed := range uint64(4) {
			proxies.Go(func() {
				random := rand.New(rand.NewPCG(seed, 17))
				pick := func(from ...string) string { return from[random.IntN(len(from))] }
				for range 2000 {
					id, m := pick("x", "y", "z"), from(2+random.IntN(2))
					m.SDP = pick(m.SDP, m.SDP, m.SDP+"\na=inactive", m.SDP+"\nm=video 4 RTP/AVP 96", "")
					m.Fork, m.From, m.To, m.Early, m.Late = pick("", "1", "2"), pick("", "b"), pick("", "b", "c"), random.IntN(2) == 0, random.IntN(9) == 0
					switch random.IntN(20) {
					case 0:
						table.End(id)
					case 1:
						_, _ = table.HangUp(id)
					case 2:
						table.Take("b", false, admission.Reservation{Call: id, To: "c", State: admission.WasTerminated})
					case 3:
						far.mu.Lock()
						far.down, far.answer = random.IntN(4) == 0, admission.Standing(pick("", "", "", "refused", "waiting", "terminated"))
						far.mu.Unlock()
					case 4, 5, 6, 7, 8, 9, 10:
						_, _ = table.Offer(id, m)
					case 11:
						time.Sleep(time.Second)
					default:
						_, _ = table.Answer(id, m)
					}
				}
			})
		}
		proxies.Wait()
		far.set(time.Minute, func() { far.down, far.answer = false, "" })
		for _, id := range []string{"x", "y", "z"} {
			table.End(id)
		}
		if far.set(time.Second, func() {}); len(far.held)+len(table.calls) != 0 || table.Count().Answered < 20 {
			t.Errorf("left: %v, %v, after %+v", far.held, table.calls, table.Count())
		}
	})
}
