package config

import (
	"math/big"
	"slices"
)

const ethernetHeader = 14

var defaultDepth = amount{seconds: big.NewRat(10, 1000)}

// bucketOrigin is a bucket as written, from which a new rate derives new sizes.
type bucketOrigin struct {
	depth, trigger             amount
	rateAt, depthAt, triggerAt Place
}

// fullFrame is the metered size of the port's longest untagged frame.
func (p *Port) fullFrame() uint64 {
	mtu := p.MTU
	if mtu == 0 {
		mtu = DefaultMTU
	}
	return uint64(mtu + ethernetHeader + p.Meter.Overhead)
}

func (r *resolver) meter(port int) {
	s, p, o := &r.spec.ports[port].meter, &r.c.Ports[port], &r.c.origin.ports[port]
	p.Meter.Overhead = s.overhead
	if b := s.threshold; b.node != nil && !b.bad {
		o.threshold = b.origin(r.file)
		p.Meter.Threshold = o.threshold.thresholdBucket(&r.errors, b.rate, p)
	}
	if b := s.excess; b.node != nil && !b.bad {
		o.excess = b.origin(r.file)
		p.Meter.Excess = o.excess.bucket(&r.errors, b.rate, p)
	}
}

func (b bucketSpec) origin(file string) bucketOrigin {
	return bucketOrigin{b.depth, b.trigger, b.at("rate").place(file), b.at("depth").place(file), b.at("trigger").place(file)}
}

func (o bucketOrigin) bucket(errs *findings, rate uint64, p *Port) Bucket {
	b := Bucket{Rate: rate, Depth: o.depth.at(rate)}
	switch {
	case o.depth == amount{}:
		b.Depth = max(defaultDepth.at(rate), 2*p.fullFrame())
	case b.Depth == 0:
		errs.add(o.depthAt.problem("is less than one byte at %s; lengthen it, or write it in bytes", FormatRate(rate)))
	case b.Depth > maxDepth:
		errs.add(o.depthAt.problem("is more than 1TiB at %s; shorten it", FormatRate(rate)))
	}
	return b
}

func (o bucketOrigin) thresholdBucket(errs *findings, rate uint64, p *Port) Bucket {
	b := o.bucket(errs, rate, p)
	b.Trigger = o.trigger.at(rate)
	switch {
	case o.trigger == amount{}:
		b.Trigger = max(b.Depth/2, 1)
	case b.Trigger == 0:
		errs.add(o.triggerAt.problem("is less than one byte at %s, so nothing would be marked; lengthen it, or write it in bytes", FormatRate(rate)))
	case b.Trigger > b.Depth:
		errs.add(o.triggerAt.problem("is %d bytes, more than the depth of %d bytes at %s; lower trigger or raise depth", b.Trigger, b.Depth, FormatRate(rate)))
	}
	return b
}

func (c *Config) warnOfMeter(warnings *findings, port int) {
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
			warnings.add(m.rateAt.problem("this meter marks nothing, because PCN is off; set pcn.dscp"))
		case p.Outside:
			warnings.add(m.rateAt.problem("this meter marks nothing, because PCN marks do not leave by an outside port; move it to an inside port"))
		case c.PCN.Marking == m.offIn:
			warnings.add(m.rateAt.problem("this meter marks nothing, because pcn.marking is %s; remove it, or set pcn.marking to both", m.other))
		case m.Depth < p.fullFrame():
			warnings.add(m.depthAt.problem("%d bytes is less than one full frame of %d, so %s; raise depth to %d or more", m.Depth, p.fullFrame(), m.ifNarrow, 2*p.fullFrame()))
		}
	}
	if c.PCN.Marking == MarkBoth && excess.Rate != 0 && threshold.Rate > excess.Rate {
		warnings.add(o.threshold.rateAt.problem("%s is above the excess rate of %s, so flows are terminated before admission stops; lower it",
			FormatRate(threshold.Rate), FormatRate(excess.Rate)))
	}
}

// WithRate returns a copy in which a port's "threshold" or "excess" meter, or its "queue", has
// a new rate. A depth or trigger written as a time, or left to its default,
// follows the rate. A meter that the port lacks is added with the defaults.
func (c *Config) WithRate(port, meter string, rate uint64) (*Config, error) {
	var errs findings
	i, ok := c.PortIndex(port)
	if !ok {
		errs.add(Problem{Message: c.noSuchPort(port)})
	}
	if !slices.Contains(RateNames, meter) {
		errs.add(Problem{Message: noSuch("meter", meter, RateNames)})
	} else if ok && meter == "queue" && c.Ports[i].Queue == nil {
		errs.add(Problem{Message: "port " + quote(port) + " has no queue; add one to the file, and restart"})
	}
	if rate == 0 || rate > maxRate {
		errs.add(Problem{Message: rateOutOfRange(FormatRate(rate)).Error()})
	}
	if err := errs.err(); err != nil {
		return nil, err
	}

	next := *c
	next.Ports = slices.Clone(c.Ports)
	next.origin.ports = slices.Clone(c.origin.ports)
	p, o := &next.Ports[i], c.originOf(i)
	live := Place{Key: o.place.Key + ".meter." + meter + ".rate"} // on no line of the file
	switch meter {
	case "queue":
		o.queueRate = Place{Key: o.place.Key + ".queue.rate"}
		p.Queue = p.Queue.atRate(rate, p)
	case "threshold":
		o.threshold.rateAt = live
		p.Meter.Threshold = o.threshold.thresholdBucket(&errs, rate, p)
	default:
		o.excess.rateAt = live
		p.Meter.Excess = o.excess.bucket(&errs, rate, p)
	}
	if err := errs.err(); err != nil {
		return nil, err
	}
	if i < len(next.origin.ports) {
		next.origin.ports[i] = o
	}
	next.listWarnings()
	return &next, nil
}
