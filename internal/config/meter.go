package config

import (
	"cmp"
	"math/big"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Meter holds the two RFC 5670 meters of a link.
type Meter struct {
	Overhead  int
	Threshold Bucket
	Excess    Bucket
}

// Bucket is a token bucket. A zero Rate means that there is none.
type Bucket struct {
	Rate    uint64 // bits per second
	Depth   uint64 // bytes
	Trigger uint64 // bytes; threshold meter only
}

// MeterInForce leaves out a meter that the marking mode disables (RFC 6660 5.2.3).
func MeterInForce(m Meter, marking Marking) Meter {
	if marking == MarkExcess {
		m.Threshold = Bucket{}
	}
	if marking == MarkThreshold {
		m.Excess = Bucket{}
	}
	return m
}

type meterSpec struct {
	overhead          int
	threshold, excess bucketSpec
}

type bucketSpec struct {
	schema.Located
	rate           uint64
	depth, trigger amount
}

var meterSchema = schema.Mapping(func(k *schema.Keys, m *meterSpec) {
	k.Default("overhead", schema.Integer[int](0, MaxOverhead).Into(&m.overhead), "0", "bytes added to each frame")
	k.Optional("threshold", schema.Mapping(thresholdKeys).Into(&m.threshold), "the threshold meter")
	k.Optional("excess", schema.Mapping(bucketKeys).Into(&m.excess), "the excess-traffic meter")
})

func bucketKeys(k *schema.Keys, b *bucketSpec) {
	k.Required("rate", BitRate.Into(&b.rate), "bits per second, such as 40Mbit")
	k.Optional("depth", bytesOrTime.Into(&b.depth), "the size of the token bucket")
}

func thresholdKeys(k *schema.Keys, b *bucketSpec) {
	bucketKeys(k, b)
	k.Optional("trigger", bytesOrTime.Into(&b.trigger), "marks while fewer tokens than this remain")
}

const ethernetHeader = 14

var defaultDepth = amount{seconds: big.NewRat(10, 1000)}

// bucketOrigin is a bucket as written, from which a new rate derives new sizes.
type bucketOrigin struct {
	depth, trigger             amount
	rateAt, depthAt, triggerAt tree.Place
}

// fullFrame is the metered size of the port's longest untagged frame.
func (p *Port) fullFrame() uint64 {
	return uint64(cmp.Or(p.MTU, DefaultMTU) + ethernetHeader + p.Meter.Overhead)
}

func (r *resolver) meter(port int) {
	s, p, o := &r.spec.ports[port].meter, &r.c.Ports[port], &r.c.origin.ports[port]
	p.Meter.Overhead = s.overhead
	if b := s.threshold; b.Node != nil && !b.Bad {
		o.threshold = b.origin(r)
		p.Meter.Threshold = o.threshold.thresholdBucket(&r.Errors, b.rate, p)
	}
	if b := s.excess; b.Node != nil && !b.Bad {
		o.excess = b.origin(r)
		p.Meter.Excess = o.excess.bucket(&r.Errors, b.rate, p)
	}
}

func (b bucketSpec) origin(r *resolver) bucketOrigin {
	return bucketOrigin{b.depth, b.trigger, r.Place(b.At("rate")), r.Place(b.At("depth")), r.Place(b.At("trigger"))}
}

func (o bucketOrigin) bucket(errs *tree.Problems, rate uint64, p *Port) Bucket {
	b := Bucket{Rate: rate, Depth: o.depth.at(rate)}
	switch {
	case o.depth == amount{}:
		b.Depth = max(defaultDepth.at(rate), 2*p.fullFrame())
	case b.Depth == 0:
		errs.Add(o.depthAt, "is less than one byte at %s; lengthen it, or write it in bytes", FormatRate(rate))
	case b.Depth > maxDepth:
		errs.Add(o.depthAt, "is more than 1TiB at %s; shorten it", FormatRate(rate))
	}
	return b
}

func (o bucketOrigin) thresholdBucket(errs *tree.Problems, rate uint64, p *Port) Bucket {
	b := o.bucket(errs, rate, p)
	b.Trigger = o.trigger.at(rate)
	switch {
	case o.trigger == amount{}:
		b.Trigger = max(b.Depth/2, 1)
	case b.Trigger == 0:
		errs.Add(o.triggerAt, "is less than one byte at %s, so nothing would be marked; lengthen it, or write it in bytes", FormatRate(rate))
	case b.Trigger > b.Depth:
		errs.Add(o.triggerAt, "is %d bytes, more than the depth of %d bytes at %s; lower trigger or raise depth", b.Trigger, b.Depth, FormatRate(rate))
	}
	return b
}

func (c *Config) warnOfMeter(warnings *tree.Problems, port int) {
	p, o := &c.Ports[port], c.originOf(port)
	threshold, excess := p.Meter.Threshold, p.Meter.Excess
	for _, m := range []struct {
		Bucket
		bucketOrigin
		offIn           Marking
		other, ifNarrow string
	}{
		{threshold, o.threshold, MarkExcess, "excess", "one such frame empties the bucket and is marked however low the load"},
		{excess, o.excess, MarkThreshold, "threshold", "packets close behind such a frame are marked however low the load"},
	} {
		switch {
		case m.Rate == 0:
		case len(c.PCN.DSCP) == 0:
			warnings.Add(m.rateAt, "this meter marks nothing, because PCN is off; set pcn.dscp")
		case p.Outside:
			warnings.Add(m.rateAt, "this meter marks nothing, because PCN marks do not leave by an outside port; move it to an inside port")
		case c.PCN.Marking == m.offIn:
			warnings.Add(m.rateAt, "this meter marks nothing, because pcn.marking is %s; remove it, or set pcn.marking to both", m.other)
		case m.Depth < p.fullFrame():
			warnings.Add(m.depthAt, "%d bytes is less than one full frame of %d, so %s; raise depth to %d or more", m.Depth, p.fullFrame(), m.ifNarrow, 2*p.fullFrame())
		}
	}
	if c.PCN.Marking == MarkBoth && excess.Rate != 0 && threshold.Rate > excess.Rate {
		warnings.Add(o.threshold.rateAt, "%s is above the excess rate of %s, so flows are terminated before admission stops; lower it",
			FormatRate(threshold.Rate), FormatRate(excess.Rate))
	}
}
