package reference

import (
	"math/big"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
)

type link struct{ threshold, excess bucket }

// bucket holds billionths of a bit, so that a nanosecond's worth is a whole number.
type bucket struct {
	fill *big.Int // nil until first used, which is full
	last int64
}

func product(a, b uint64) *big.Int {
	return new(big.Int).Mul(new(big.Int).SetUint64(a), new(big.Int).SetUint64(b))
}

func tokens(bytes uint64) *big.Int { return product(bytes, 8e9) }

func (b *bucket) refill(c config.Bucket, now int64) {
	depth := tokens(c.Depth)
	if b.fill == nil || b.fill.Add(b.fill, product(uint64(now-b.last), c.Rate)).Cmp(depth) > 0 {
		b.fill = depth
	}
	b.last = now
}

// thresholdMeter is RFC 5670 A.1.
func (b *bucket) thresholdMeter(c config.Bucket, now int64, size uint64) bool {
	b.refill(c, now)
	if b.fill.Sub(b.fill, tokens(size)).Sign() < 0 {
		b.fill.SetInt64(0)
	}
	return b.fill.Cmp(tokens(c.Trigger)) < 0
}

// excessMeter is RFC 5670 A.2.
func (b *bucket) excessMeter(c config.Bucket, now int64, size uint64, marked bool) bool {
	b.refill(c, now)
	if marked {
		return false
	}
	if b.fill.Sign() < 0 {
		return true
	}
	b.fill.Sub(b.fill, tokens(size))
	return false
}

// inspect raises the alarms of RFC 5696 table 2 and RFC 6660 5.2.3.
func (n *Node) inspect(d ds) {
	switch pcn := n.cfg.PCN; {
	case !n.isPCN(d):
	case pcn.Encoding == config.Baseline:
		if d.ecn == ect1 {
			n.alarm("unexpected_exp")
		}
	case pcn.Marking == config.MarkExcess && d.ecn == thm:
		n.alarm("unexpected_thm")
	case pcn.Marking == config.MarkThreshold && d.ecn == etm:
		n.alarm("unexpected_etm")
	}
}

// mark meters a packet as it leaves by a port, and marks it.
func (n *Node) mark(p *packet, port int, counters *stats.Port) {
	var d ds
	switch p.kind() {
	case unknown:
		return
	case labelled:
		d = n.domain(port).meaning(stack(p.body)[0].tc)
	default:
		d = ipDS(p.body)
	}
	servedAs := d
	if p.popped != nil {
		servedAs = *p.popped // RFC 3270 2.6.2
	}
	pcn := n.isPCN(d) && !p.e2e
	if !pcn && !n.cfg.PCN.Competing.Has(servedAs.dscp) {
		return
	}

	length := uint64(len(p.link) + len(p.body))
	count := func(c *stats.Count) { c.Packets, c.Bytes = c.Packets+1, c.Bytes+length }
	meter, link := n.cfg.Ports[port].Meter, n.links[port]
	size := length + uint64(meter.Overhead)
	threshold := counters.Meter.ThresholdRate != 0 && link.threshold.thresholdMeter(meter.Threshold, n.now, size)
	excess := counters.Meter.ExcessRate != 0 && link.excess.excessMeter(meter.Excess, n.now, size, pcn && d.ecn == etm)
	if !pcn {
		count(&counters.PCN.Competing)
		return
	}

	out := d
	switch {
	case excess, threshold && n.cfg.PCN.Encoding == config.Baseline: // RFC 6660 5.2.2, RFC 5696 4.1
		out.ecn = etm
	case threshold && d.ecn == nm:
		out.ecn = thm
	}
	count([]*stats.Count{nm: &counters.PCN.NM, thm: &counters.PCN.ThM, etm: &counters.PCN.ETM}[out.ecn])
	if out == d {
		return
	}
	count([]*stats.Count{thm: &counters.PCN.MarkedThM, etm: &counters.PCN.MarkedETM}[out.ecn])
	if p.kind() == labelled {
		p.body[2] = p.body[2]&^0x0e | n.domain(port).tc(out)<<1
	} else {
		setDS(p.body, out)
	}
}
