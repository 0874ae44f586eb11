package trace

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/fastpath/stage"
)

// Unknown is the fate of a packet whose end was not seen.
const Unknown = "unknown"

// Packet is what became of one traced packet.
type Packet struct {
	Number int       `json:"number"`
	Time   time.Time `json:"time"`
	Fate   string    `json:"fate"` // Sent, Dropped, Punted, Consumed or Unknown
	Reason string    `json:"reason,omitempty"`
	Steps  []Step    `json:"steps"`
}

// Step is what one stage did with a packet.
type Step struct {
	Stage         string  `json:"stage"`
	Outcome       string  `json:"outcome"`
	Reason        string  `json:"reason,omitempty"`
	Text          string  `json:"text"` // for a person
	Port          string  `json:"port,omitempty"`
	Headers       string  `json:"headers,omitempty"` // on arrival, and when they have changed
	Length        int     `json:"length,omitempty"`
	State         string  `json:"pcn_state,omitempty"`
	Threshold     *Bucket `json:"threshold,omitempty"`
	Excess        *Bucket `json:"excess,omitempty"`
	WaitedSeconds float64 `json:"waited_seconds,omitempty"`
	Alarms        []Alarm `json:"alarms,omitempty"`
}

// Bucket is a meter just after it has met a packet. Sizes are in bytes.
type Bucket struct {
	Rate    uint64 `json:"rate"`
	Depth   uint64 `json:"depth"`
	Trigger uint64 `json:"trigger,omitempty"`
	Fill    int64  `json:"fill"`
}

const notPCN = "not-PCN"

// stateNames are indexed by the ECN field (RFC 6660 section 3, RFC 5696 section 4).
var stateNames = map[config.Encoding][4]string{
	config.ThreeInOne: {notPCN, "ThM", "NM", "ETM"},
	config.Baseline:   {notPCN, "EXP", "NM", "PM"},
}

// puntCauses explains the punts that are not also drops.
var puntCauses = map[string]string{
	"neighbour_protocol": "it is ARP or neighbour discovery",
	"local":              "it is addressed to this node",
	"host":               "it is for Linux, which gets it on the port's host interface",
	"unresolved":         "it waits for its next hop's MAC address; see 'pcnd neighbours'",
}

var stateMeanings = map[string]string{
	"NM": "not marked", "ThM": "threshold-marked", "ETM": "excess-traffic-marked", "PM": "PCN-marked", "EXP": "experimental",
}

func withMeaning(state string) string { return state + " (" + stateMeanings[state] + ")" }

// packetTrace turns one packet's events into steps.
type packetTrace struct {
	Packet
	pcn   config.PCN
	ports []config.Port

	headers, state string // as of the step before
	length         int
	ds             uint8
	in             int
	generated      bool
	queued         int       // parts of it that wait in a queue
	lastEvent      time.Time // when its latest event was read
}

func (s *packetTrace) add(e Event) {
	step := Step{Stage: e.Stage, Outcome: e.Outcome, Reason: e.Reason, Alarms: e.Alarms, WaitedSeconds: e.Waited.Seconds()}
	if len(s.Steps) == 0 {
		s.Time = e.Time
	}
	if e.Port != config.NoPort && e.Stage != "classify" {
		step.Port = s.ports[e.Port].Name
	}
	if e.Frame != nil {
		if headers := describeHeaders(e.Frame); headers != s.headers || e.Len != s.length {
			s.headers, s.length, step.Headers, step.Length = headers, e.Len, headers, e.Len
		}
		if e.Stage != "rx" {
			if step.State = notPCN; e.Parsed && e.PCN {
				step.State = stateNames[s.pcn.Encoding][e.DS&3]
			}
		}
	}
	if e.Outcome == Punted && slices.Contains(stage.Drops.Names, e.Reason) {
		step.Outcome = Dropped
	}
	step.Text = s.describe(e, &step)

	switch {
	case e.Outcome == Queued:
		s.queued++
	case e.Stage == "queue" && (e.Outcome != Dropped || e.Reason == "aqm"):
		s.queued--
	}
	if (step.Outcome == Sent || step.Outcome == Dropped || step.Outcome == Punted || step.Outcome == Consumed) && s.Fate != Dropped {
		s.Fate, s.Reason = step.Outcome, step.Reason
	}
	if step.State != "" && e.Stage != "marker" { // each fragment meets the marker in the packet's state
		s.state, s.ds = step.State, e.DS
	}
	s.Steps = append(s.Steps, step)
}

func (s *packetTrace) describe(e Event, step *Step) string {
	port, text := stats.Printable(step.Port), stage.Stages.Text(e.Stage)
	switch {
	case step.Outcome == Dropped:
		text = fmt.Sprintf("dropped as %s: %s", e.Reason, stage.Drops.Text(e.Reason))
		if e.Outcome == Punted && !s.generated {
			text += "; the sender may get an ICMP error"
		}
		return text
	case e.Outcome == Punted:
		return "handed to the slow path: " + puntCauses[e.Reason]
	case e.Outcome == Queued:
		return fmt.Sprintf("joins the %s queue of %s", e.Reason, port)
	case e.Outcome == Marked:
		return fmt.Sprintf("%s after %v, congestion-marked by the AQM", text, e.Waited.Round(time.Microsecond))
	case e.Outcome == Sent:
		return text + " " + port
	case e.Outcome == Generated:
		s.in, s.generated = e.Port, true
		return "a probe that this node made, as if it had arrived on " + port
	case e.Outcome == Consumed:
		return "a probe from an ingress: its mark is counted, and it goes no further"
	}
	switch e.Stage {
	case "rx":
		s.in = e.Port
		return text + " " + port
	case "classify":
		return s.describeClassify(e, step.State)
	case "route":
		if !e.Routed {
			text = "no route applies"
		}
	case "edge":
		return s.describeEdge(e, step.State)
	case "push":
		if step.Headers == "" {
			return "no header is added or changed"
		}
		return text + s.stateChange(step.State)
	case "marker":
		return s.describeMarker(e, step)
	case "queue":
		return fmt.Sprintf("%s after %v", text, e.Waited.Round(time.Microsecond))
	}
	if port != "" {
		text += ", bound for " + port
	}
	if e.Via.IsValid() {
		text += " via " + e.Via.String()
	}
	return text + s.stateChange(step.State)
}

func (s *packetTrace) stateChange(state string) string {
	if s.state == "" || state == s.state {
		return ""
	}
	return fmt.Sprintf("; %s becomes %s", s.state, state)
}

func (s *packetTrace) describeClassify(e Event, state string) string {
	switch dscp := e.DS >> 2; {
	case !e.Parsed:
		return "not PCN: neither IP nor MPLS"
	case s.ports[s.in].Outside:
		return fmt.Sprintf("from outside the PCN domain, with DSCP %d and ECN %02b", dscp, e.DS&3)
	case state != notPCN:
		return "PCN, " + withMeaning(state)
	case config.SetOf(s.pcn.DSCP).Has(dscp):
		return fmt.Sprintf("not PCN: DSCP %d is in pcn.dscp, but the codepoint is not-PCN (ECN 00)", dscp)
	default:
		return fmt.Sprintf("not PCN: DSCP %d is not in pcn.dscp", dscp)
	}
}

func (s *packetTrace) describeEdge(e Event, state string) string {
	switch {
	case e.Port == config.NoPort || s.ports[s.in].Outside == s.ports[e.Port].Outside:
		return "does not cross the PCN domain's boundary"
	case s.ports[e.Port].Outside:
		return "leaves the PCN domain, where any PCN mark is counted and cleared"
	case s.generated:
		return "enters the PCN domain without a flow, as " + withMeaning(state)
	case state != notPCN:
		return "enters the PCN domain in an admitted flow, as " + withMeaning(state)
	case e.DS>>2 != s.ds>>2 && len(e.Alarms) == 0:
		return fmt.Sprintf("enters with DSCP %d in place of %d: its flow is not admitted, or is over its rate", e.DS>>2, s.ds>>2)
	case e.DS>>2 != s.ds>>2:
		return fmt.Sprintf("enters with DSCP %d in place of %d", e.DS>>2, s.ds>>2)
	default:
		return "enters the PCN domain, but not as PCN traffic"
	}
}

func (s *packetTrace) describeMarker(e Event, step *Step) string {
	port, threshold, excess := stats.Printable(step.Port), e.Meter.Threshold, e.Meter.Excess
	lines := []string{"stays " + withMeaning(step.State)}
	switch {
	case threshold.Rate == 0 && excess.Rate == 0:
		return port + " has no meter in force"
	case step.State == notPCN && e.Parsed && s.pcn.Competing.Has(e.DS>>2):
		lines[0] = "metered as competing traffic, which is never marked"
	case step.State == notPCN:
		return "not PCN, so neither metered nor marked"
	case step.State != s.state && s.state != "":
		lines[0] = fmt.Sprintf("marked: %s becomes %s", s.state, withMeaning(step.State))
	}
	if threshold.Rate != 0 {
		step.Threshold = &Bucket{threshold.Rate, threshold.Depth, threshold.Trigger, e.ThresholdFill}
		verdict := "not below the trigger of %s"
		if e.ThresholdFill < int64(threshold.Trigger) {
			verdict = "below the trigger of %s: the load is over this rate"
		}
		lines = append(lines, step.Threshold.describe("threshold")+", "+fmt.Sprintf(verdict, stats.Group(threshold.Trigger)))
	}
	if excess.Rate != 0 {
		step.Excess = &Bucket{excess.Rate, excess.Depth, 0, e.ExcessFill}
		line := step.Excess.describe("excess")
		if e.ExcessFill < 0 {
			line += ": a packet that finds it in debt is in excess of this rate"
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

func (b *Bucket) describe(meter string) string {
	fill := stats.Group(uint64(b.Fill))
	if b.Fill < 0 {
		fill = "-" + stats.Group(uint64(-b.Fill))
	}
	return fmt.Sprintf("%s meter at %s: %s of %s bytes left", meter, stats.Rate(b.Rate), fill, stats.Group(b.Depth))
}
