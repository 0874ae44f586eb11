package config

import (
	"math/big"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// sections visits the running settings: each top-level value or, after an empty list, its items.
func (c *Config) sections(visit func(key string, n *node, item bool) error) error {
	last, port := "", 0
	return c.origin.source.unpack(func(key string, n *node) error {
		s, item := fileSchema.keys[slices.Index(fileSchema.names(), key)].shape, key == last
		if last = key; item {
			s = s.item
		}
		if n.kind == nullNode {
			edge := key == "ingress" || key == "decision" || key == "egress"
			if s.kind == listNode || edge && !c.HasEdge() {
				return nil
			}
			n.kind = s.kind
		}
		if key == "ports" && item {
			c.refreshPort(port, n)
			port++
		}
		c.refresh(key, n)
		if n = s.complete(n); n.kind == mapNode && len(n.kids) == 0 {
			return nil
		}
		return visit(key, n, item)
	})
}

// refresh writes in what the resolver derived.
func (c *Config) refresh(key string, n *node) {
	path := func(in *node, key, resolved string) {
		if absolute, err := filepath.Abs(resolved); err == nil && resolved != "" {
			in.set(key, absolute)
		}
	}
	switch key {
	case "node":
		n.text = c.Node
	case "decision":
		n.set("termination", strconv.FormatBool(c.Decision.Termination))
		n.set("pacing", strconv.FormatBool(c.Decision.Pacing))
		if !n.has("cle_limit") {
			n.set("cle_limit", strconv.FormatFloat(c.Decision.CLELimit, 'f', -1, 64))
		}
	case "ingress":
		path(n, "state_file", c.Ingress.StateFile)
	case "api":
		path(n, "token_file", c.API.TokenFile)
		path(n.get("tls"), "cert", c.API.TLS.Cert)
		path(n.get("tls"), "key", c.API.TLS.Key)
		path(n.get("tls"), "client_ca", c.API.TLS.ClientCA)
		path(n.get("tls"), "ca", c.API.TLS.CA)
	}
}

func (c *Config) refreshPort(port int, n *node) {
	p, o := &c.Ports[port], c.originOf(port)
	if q := p.Queue; q != nil {
		n.get("queue").set("rate", FormatRate(q.Rate))
		n.get("queue").set("overhead", strconv.Itoa(q.Overhead))
	}
	o.threshold.refresh(n, "threshold", p.Meter.Threshold)
	o.excess.refresh(n, "excess", p.Meter.Excess)
}

// refresh writes default sizes as times where it can, so that they go on following the rate.
func (o bucketOrigin) refresh(port *node, meter string, b Bucket) {
	if b.Rate == 0 {
		return
	}
	n := port.child("meter", mapNode).child(meter, mapNode)
	n.set("rate", FormatRate(b.Rate))
	fill := func(key string, seconds *big.Rat, bytes uint64) {
		if n.has(key) {
			return
		}
		n.set(key, strconv.FormatUint(bytes, 10)+"B")
		if seconds != nil {
			ms := new(big.Rat).Mul(seconds, big.NewRat(1000, 1)).FloatString(9)
			ms = strings.TrimSuffix(strings.TrimRight(ms, "0"), ".") + "ms"
			if a, err := parseAmount(ms); err == nil && a.at(b.Rate) == bytes {
				n.set(key, ms)
			}
		}
	}
	depth := o.depth
	if depth == (amount{}) {
		depth = defaultDepth
	}
	fill("depth", depth.seconds, b.Depth)
	if b.Trigger != 0 {
		if depth.seconds != nil {
			depth.seconds = new(big.Rat).Mul(depth.seconds, big.NewRat(1, 2))
		}
		fill("trigger", depth.seconds, b.Trigger)
	}
}

// child returns the value of a key, which it adds if need be.
func (n *node) child(key string, kind nodeKind) *node {
	if kid := n.get(key); kid != nil {
		return kid
	}
	return n.add(&node{key: key, kind: kind})
}

func (n *node) set(key, text string) { n.child(key, scalarNode).text = text }

// complete returns a valid value in its usual spelling, with its keys in order and their defaults.
func (s *shape) complete(n *node) *node {
	out := &node{kind: s.kind}
	switch s.kind {
	case listNode:
		for _, item := range n.items() {
			out.add(s.item.complete(item))
		}
	case mapNode:
		for _, k := range s.keys {
			kid := n.get(k.name)
			switch {
			case kid != nil:
			case k.fallback != optional:
				kid = &node{kind: scalarNode, text: k.fallback}
			case k.shape.kind == mapNode && len(k.shape.requiredKeys()) == 0:
				kid = &node{kind: mapNode}
			default:
				continue
			}
			if kid = k.shape.complete(kid); kid.kind != mapNode || len(kid.kids) > 0 {
				out.add(kid).key = k.name
			}
		}
	default:
		out.text, out.kind = s.spell(strings.TrimSpace(n.text))
	}
	return out
}

func (s *shape) requiredKeys() (names []string) {
	for _, k := range s.keys {
		if k.fallback == required {
			names = append(names, k.name)
		}
	}
	return names
}

func (s *shape) spell(text string) (string, nodeKind) {
	switch {
	case s == boolean.shape:
		var value bool
		boolean.read(new(report), &node{kind: scalarNode, text: text}, &value)
		return strconv.FormatBool(value), literalNode
	case s.integer:
		if n, ok := parseInt(text); ok {
			return strconv.Itoa(n), literalNode
		}
	case s.decimal:
		if v, err := strconv.ParseFloat(text, 64); err == nil {
			return strconv.FormatFloat(v, 'f', -1, 64), literalNode
		}
	}
	if i := slices.IndexFunc(s.words, func(w string) bool { return sameWord(w, text) }); i >= 0 {
		return s.words[i], scalarNode
	}
	return text, scalarNode
}
