package config

import (
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"pcnd/internal/base/flow"
)

// MaxLease is the longest that a flow stays admitted without a sign of life.
const MaxLease = 7 * 24 * time.Hour

func duration(lo, hi time.Duration) reader[time.Duration] {
	expects := fmt.Sprintf("a time with its unit, from %s to %s", formatTime(lo), formatTime(hi))
	return scalar(shape{expects: expects}, func(text string) (time.Duration, error) {
		d, err := parseTime(text)
		if err != nil || d < lo || d > hi {
			return 0, notA(text, expects)
		}
		return d, nil
	})
}

// decimal reads a number such as 0.05, or 5%.
func decimal(lo, hi float64) reader[float64] {
	expects := fmt.Sprintf("a number from %s to %s, or a percentage", strconv.FormatFloat(lo, 'f', -1, 64), strconv.FormatFloat(hi, 'f', -1, 64))
	return scalar(shape{expects: expects, decimal: true}, func(text string) (float64, error) {
		digits, percent := strings.CutSuffix(text, "%")
		v, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
		if percent {
			v /= 100
		}
		if err != nil || math.IsNaN(v) || v < lo || v > hi {
			return 0, notA(text, expects)
		}
		return v, nil
	})
}

// either reads one of two words, as true for the second.
func either(first, second string) reader[bool] {
	return choice([]string{first, second}, func(i int) bool { return i == 1 })
}

var hostOrPrefix = scalar(shape{expects: "an address or a prefix"}, func(text string) (netip.Prefix, error) {
	if a, err := netip.ParseAddr(text); err == nil && a.Zone() == "" {
		text = netip.PrefixFrom(a, a.BitLen()).String()
	}
	return parseNetwork(text)
})

var listenAddress = scalar(shape{expects: "an address and port"}, func(text string) (netip.AddrPort, error) {
	text = strings.Replace(text, "localhost:", "127.0.0.1:", 1)
	at, err := netip.ParseAddrPort(text)
	if err != nil || at.Port() == 0 {
		return at, notA(text, "an address and port, such as 127.0.0.1:7070 or, in quotes, [::]:7070")
	}
	return at, nil
})

var reportURL = scalar(shape{expects: "a URL"}, func(text string) (string, error) {
	u, err := url.Parse(text)
	switch {
	case err == nil && u.Scheme == "unix" && u.Host == "" && u.Path != "":
		return text, nil
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" ||
		u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "":
		return "", notA(text, "the address of a daemon's API, such as https://192.0.2.1:7070 or unix:///run/pcnd/a.sock")
	}
	if a, _ := netip.ParseAddr(u.Hostname()); u.Scheme == "http" && !a.IsLoopback() && u.Hostname() != "localhost" {
		return "", fmt.Errorf("%s would send reports in the clear; use https off loopback", quote(text))
	}
	return strings.TrimRight(text, "/"), nil
})

var (
	filePath   = freeText(maxTextSize, "")
	portNumber = integer[uint16](1, 65535)
	protocol   = named(flow.Protocols, 255, func(n int) bool { return n > 0 }, "udp, tcp, sctp or a protocol number from 1 to 255")
)

var tlsSchema = mapping(
	key("cert", filePath, optional, "this node's certificate chain, in PEM", func(t *TLS) *string { return &t.Cert }),
	key("key", filePath, optional, "its private key, in PEM", func(t *TLS) *string { return &t.Key }),
	key("client_ca", filePath, optional, "the authority whose client certificates are accepted", func(t *TLS) *string { return &t.ClientCA }),
	key("ca", filePath, optional, "the authority of the daemons that reports go to", func(t *TLS) *string { return &t.CA }),
)

type ingressSpec struct {
	written
	Ingress
	flows      []filterSpec
	aggregates []ingressAggregateSpec
}

var ingressSchema = mapping(
	key("ecn_capable", enum(ECNTunnel, "tunnel", "drop-ce", "drop"), "tunnel", "the policy for admitted packets that are ECN-capable", func(i *ingressSpec) *ECNPolicy { return &i.ECNCapable }),
	key("unadmitted", either("remark", "drop"), "remark", "the policy for packets that would pass for PCN", func(i *ingressSpec) *bool { return &i.DropUnadmitted }),
	key("not_pcn", either("pass", "police"), "pass", "the policy for unadmitted packets with a PCN DSCP and ECN 00", func(i *ingressSpec) *bool { return &i.PoliceNotPCN }),
	key("over_rate", either("remark", "drop"), "drop", "the policy for packets above their flow's rate", func(i *ingressSpec) *bool { return &i.DropOverRate }),
	key("burst", duration(time.Millisecond, 10*time.Second), "200ms", "how far a flow may run ahead of its rate", func(i *ingressSpec) *time.Duration { return &i.Burst }),
	key("max_flows", integer[int](8, MaxFlows), "65536", "the size of the table of signalled and implicit flows", func(i *ingressSpec) *int { return &i.MaxFlows }),
	key("state_file", filePath, optional, "where those flows are kept, so that they outlast a restart", func(i *ingressSpec) *string { return &i.StateFile }),
	key("flows", listOf(filterSchema, 0), optional, "standing flows, which are always admitted", func(i *ingressSpec) *[]filterSpec { return &i.flows }),
	key("implicit", pointerTo(implicitSchema), optional, "admits flows by their DSCP, without signalling", func(i *ingressSpec) **Implicit { return &i.Implicit }),
	key("aggregates", listOf(ingressAggregateSchema, MaxAggregates), optional, "the traffic to each egress node", func(i *ingressSpec) *[]ingressAggregateSpec { return &i.aggregates }),
)

type filterSpec struct {
	written
	Filter
}

var filterSchema = mapping(
	key("src", hostOrPrefix, optional, "the source address or prefix", func(f *filterSpec) *netip.Prefix { return &f.Src }),
	key("dst", hostOrPrefix, optional, "the destination address or prefix", func(f *filterSpec) *netip.Prefix { return &f.Dst }),
	key("proto", protocol, optional, "the IP protocol", func(f *filterSpec) *uint8 { return &f.Proto }),
	key("src_port", portNumber, optional, "the source port", func(f *filterSpec) *uint16 { return &f.SrcPort }),
	key("dst_port", portNumber, optional, "the destination port", func(f *filterSpec) *uint16 { return &f.DstPort }),
	key("rate", bitRate, optional, "polices all that matches to this rate of IP bytes", func(f *filterSpec) *uint64 { return &f.Rate }),
)

var implicitSchema = mapping(
	key("rate", bitRate, required, "the rate that each such flow is granted and policed to", func(i *Implicit) *uint64 { return &i.Rate }),
	key("priority", integer[int](0, 255), "0", "its priority; the lowest is terminated first", func(i *Implicit) *int { return &i.Priority }),
	key("idle", duration(time.Second, MaxLease), "10s", "how long a silent flow is remembered", func(i *Implicit) *time.Duration { return &i.Idle }),
)

type ingressAggregateSpec struct {
	written
	IngressAggregate
}

var ingressAggregateSchema = mapping(
	key("name", nameText, required, "what both ends call the aggregate", func(a *ingressAggregateSpec) *string { return &a.Name }),
	key("egress", nameText, required, "the name of the node that reports on it", func(a *ingressAggregateSpec) *string { return &a.Egress }),
	key("prefixes", listOf(hostOrPrefix, 0), required, "the destinations behind that node", func(a *ingressAggregateSpec) *[]netip.Prefix { return &a.Prefixes }),
)

var decisionSchema = mapping(
	key("admission", boolean, "true", "whether marks block new flows", func(d *Decision) *bool { return &d.Admission }),
	key("termination", boolean, "true", "whether marks end admitted flows", func(d *Decision) *bool { return &d.Termination }),
	key("rules", either("cautious", "rfc"), "cautious", "how flows are judged: for domains of any shape, or as RFC 6661 and 6662 have it", func(d *Decision) *bool { return &d.RFCRules }),
	key("pacing", boolean, "true", "whether requests take turns; off by default with rules: rfc, ramp_rate or ramp_share", func(d *Decision) *bool { return &d.Pacing }),
	key("cle_limit", decimal(0, 1), "0", "the marked share from which new flows are blocked; 0 is any mark; 0.05 by default with rules: rfc or smoothing", func(d *Decision) *float64 { return &d.CLELimit }),
	key("smoothing", decimal(0.001, 1), "1", "the weight of the latest report in the marked share", func(d *Decision) *float64 { return &d.Smoothing }),
	key("u", decimal(1.001, 100), "1.25", "Single Marking: the supportable rate over the admissible rate", func(d *Decision) *float64 { return &d.U }),
	key("t_crit", duration(10*time.Millisecond, time.Hour), "3s", "the silence after which contact with an egress is lost", func(d *Decision) *time.Duration { return &d.TCrit }),
	key("lost_contact", either("block", "admit"), "block", "what new flows get while contact is lost", func(d *Decision) *bool { return &d.AdmitWithoutContact }),
	key("ramp_rate", bitRate, "1Mbit", "what an aggregate may always add in one measurement interval", func(d *Decision) *uint64 { return &d.RampRate }),
	key("ramp_share", decimal(0, 100), "0.05", "what it may add instead, as a share of its present rate", func(d *Decision) *float64 { return &d.RampShare }),
	key("report_max_age", duration(10*time.Millisecond, MaxLease), "3s", "how far a report's time may be from this node's", func(d *Decision) *time.Duration { return &d.ReportMaxAge }),
	key("lease", duration(time.Second, MaxLease), "5m", "the lease of a request that names none", func(d *Decision) *time.Duration { return &d.Lease }),
)

type egressSpec struct {
	written
	Egress
	aggregates []egressAggregateSpec
}

var egressSchema = mapping(
	key("t_meas", duration(10*time.Millisecond, 10*time.Second), "100ms", "the measurement interval", func(e *egressSpec) *time.Duration { return &e.TMeas }),
	key("report_suppression", boolean, "false", "whether to report seldom while nothing is marked", func(e *egressSpec) *bool { return &e.Suppress }),
	key("cle_reporting_threshold", decimal(0, 1), "0", "the marked share up to which reports are suppressed", func(e *egressSpec) *float64 { return &e.ReportingThreshold }),
	key("t_maxsuppress", duration(10*time.Millisecond, time.Hour), "3s", "the longest that reports are suppressed", func(e *egressSpec) *time.Duration { return &e.TMaxSuppress }),
	key("record_flows", boolean, "true", "whether reports name flows that were excess-marked", func(e *egressSpec) *bool { return &e.RecordFlows }),
	key("aggregates", listOf(egressAggregateSchema, MaxAggregates), optional, "the traffic from each ingress node", func(e *egressSpec) *[]egressAggregateSpec { return &e.aggregates }),
)

type egressAggregateSpec struct {
	written
	EgressAggregate
	tunnels []string
}

var egressAggregateSchema = mapping(
	key("name", nameText, required, "what both ends call the aggregate", func(a *egressAggregateSpec) *string { return &a.Name }),
	key("labels", listOf(integer[uint32](firstUnreserved, MaxLabel), 0), optional, "the labels that it arrives with", func(a *egressAggregateSpec) *[]uint32 { return &a.Labels }),
	key("tunnels", listOf(nameText, MaxTunnels), optional, "the tunnels that it arrives by", func(a *egressAggregateSpec) *[]string { return &a.tunnels }),
	key("prefixes", listOf(hostOrPrefix, 0), optional, "the sources behind the ingress node", func(a *egressAggregateSpec) *[]netip.Prefix { return &a.Prefixes }),
	key("report_to", reportURL, optional, "the API of the ingress node", func(a *egressAggregateSpec) *string { return &a.ReportTo }),
)

type tunnelSpec struct {
	written
	Tunnel
}

var tunnelSchema = mapping(
	key("name", nameText, required, "what routes and aggregates call the tunnel", func(t *tunnelSpec) *string { return &t.Name }),
	key("local", hostAddress, required, "this end's address", func(t *tunnelSpec) *netip.Addr { return &t.Local }),
	key("remote", hostAddress, required, "the other end's address", func(t *tunnelSpec) *netip.Addr { return &t.Remote }),
	key("alarms", boolean, "true", "whether unused ECN combinations raise an alarm", func(t *tunnelSpec) *bool { return &t.Alarms }),
)
