package config

import (
	"cmp"
	"io"
	"math/big"
	"path/filepath"
	"strconv"
	"strings"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// JSONSchema describes a configuration file to an editor.
func JSONSchema() ([]byte, error) { return Schema.JSONSchema("pcnd configuration") }

// WriteYAML writes a file that loads as c, with the defaults filled in.
func (c *Config) WriteYAML(w io.Writer) error { return c.print(w, schema.YAML("ports")) }

// WriteJSON is WriteYAML in JSON.
func (c *Config) WriteJSON(w io.Writer) error { return c.print(w, schema.JSON()) }

func (c *Config) print(w io.Writer, format schema.Format) error {
	port := 0
	return Schema.Print(w, c.origin.packed, format, func(key string, n *tree.Node, item bool) bool {
		if key == "ports" && item {
			c.refreshPort(port, n)
			port++
		}
		c.refresh(key, n)
		if key == "calls" {
			return len(c.Sites) > 0
		}
		return key != "ingress" && key != "decision" && key != "egress" || c.HasEdge()
	})
}

// refresh writes in what the resolver derived.
func (c *Config) refresh(key string, n *tree.Node) {
	path := func(in *tree.Node, key, resolved string) {
		if absolute, err := filepath.Abs(resolved); err == nil && resolved != "" {
			in.Set(key, absolute)
		}
	}
	switch key {
	case "node":
		n.Text = c.Node
	case "decision":
		n.Set("termination", strconv.FormatBool(c.Decision.Termination))
		n.Set("pacing", strconv.FormatBool(c.Decision.Pacing))
		if !n.Has("cle_limit") {
			n.Set("cle_limit", strconv.FormatFloat(c.Decision.CLELimit, 'f', -1, 64))
		}
	case "ingress":
		path(n, "state_file", c.Ingress.StateFile)
	case "api":
		path(n, "token_file", c.API.TokenFile)
		path(n.Get("tls"), "cert", c.API.TLS.Cert)
		path(n.Get("tls"), "key", c.API.TLS.Key)
		path(n.Get("tls"), "client_ca", c.API.TLS.ClientCA)
		path(n.Get("tls"), "ca", c.API.TLS.CA)
	}
}

func (c *Config) refreshPort(port int, n *tree.Node) {
	p, o := &c.Ports[port], c.originOf(port)
	if q := p.Queue; q != nil {
		n.Get("queue").Set("rate", FormatRate(q.Rate))
		n.Get("queue").Set("overhead", strconv.Itoa(q.Overhead))
	}
	o.threshold.refresh(n, "threshold", p.Meter.Threshold)
	o.excess.refresh(n, "excess", p.Meter.Excess)
}

// refresh writes default sizes as times where it can, so that they go on following the rate.
func (o bucketOrigin) refresh(port *tree.Node, meter string, b Bucket) {
	if b.Rate == 0 {
		return
	}
	n := port.Child("meter", tree.Map).Child(meter, tree.Map)
	n.Set("rate", FormatRate(b.Rate))
	fill := func(key string, seconds *big.Rat, bytes uint64) {
		if n.Has(key) {
			return
		}
		n.Set(key, strconv.FormatUint(bytes, 10)+"B")
		if seconds != nil {
			ms := new(big.Rat).Mul(seconds, big.NewRat(1000, 1)).FloatString(9)
			ms = strings.TrimSuffix(strings.TrimRight(ms, "0"), ".") + "ms"
			if a, err := parseAmount(ms); err == nil && a.at(b.Rate) == bytes {
				n.Set(key, ms)
			}
		}
	}
	depth := cmp.Or(o.depth, defaultDepth)
	fill("depth", depth.seconds, b.Depth)
	if b.Trigger != 0 {
		if depth.seconds != nil {
			depth.seconds = new(big.Rat).Mul(depth.seconds, big.NewRat(1, 2))
		}
		fill("trigger", depth.seconds, b.Trigger)
	}
}
