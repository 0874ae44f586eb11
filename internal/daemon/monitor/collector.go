package monitor

import (
	"context"
	"maps"
	"net/http"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"pcnd/internal/base/stats"
)

const maxScrapes = 8 // at one time

func (m *Monitor) newMetrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{m}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

// collector makes all of a scrape's metrics from one snapshot.
type collector struct{ *Monitor }

// Describe sends nothing, as the metrics depend on the configuration.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	nodes, err := c.read(context.Background())
	if err != nil {
		out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
	}
	for i := range nodes {
		s := series{out: out, descs: map[string]*prometheus.Desc{}}
		if len(nodes) > 1 {
			s = s.with("node", nodes[i].Name)
		}
		s.node(&nodes[i], c.Version)
	}
}

// series sends metrics that share some labels.
type series struct {
	out            chan<- prometheus.Metric
	descs          map[string]*prometheus.Desc // by name
	labels, values []string
}

func (s series) with(label, value string) series {
	s.labels, s.values = append(slices.Clip(s.labels), label), append(slices.Clip(s.values), value)
	return s
}

func (s series) desc(name, help string) *prometheus.Desc {
	if s.descs[name] == nil {
		s.descs[name] = prometheus.NewDesc("pcnd_"+name, help, s.labels, nil)
	}
	return s.descs[name]
}

func (s series) send(m prometheus.Metric, err error) {
	if err != nil {
		m = prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
	}
	s.out <- m
}

func (s series) gauge(name string, v float64, help string) {
	s.send(prometheus.NewConstMetric(s.desc(name, help), prometheus.GaugeValue, v, s.values...))
}

func (s series) flag(name string, on bool, help string) {
	v := 0.0
	if on {
		v = 1
	}
	s.gauge(name, v, help)
}

// rate converts from bits a second, as Prometheus counts bytes.
func (s series) rate(name string, bits uint64, help string) {
	s.gauge(name+"_bytes_per_second", float64(bits)/8, help)
}

func (s series) counter(name string, v uint64, help string) {
	s.send(prometheus.NewConstMetric(s.desc(name+"_total", help), prometheus.CounterValue, float64(v), s.values...))
}

func (s series) seconds(name string, v float64, help string) {
	s.send(prometheus.NewConstMetric(s.desc(name+"_seconds_total", help), prometheus.CounterValue, v, s.values...))
}

func (s series) traffic(name string, c stats.Count, what string) {
	s.counter(name+"_packets", c.Packets, "Packets "+what)
	s.counter(name+"_bytes", c.Bytes, "Bytes "+what)
}

// counters sends the known keys from zero, so that increase() sees the first event too.
func (s series) counters(name, label string, known []string, counts map[string]uint64, help string) {
	all := map[string]uint64{}
	for _, key := range known {
		all[key] = 0
	}
	maps.Copy(all, counts)
	for key, n := range all {
		s.with(label, key).counter(name, n, help)
	}
}

func (s series) histogram(name string, d stats.Delay, help string) {
	buckets, sum := make(map[float64]uint64, len(d.Edges)), uint64(0)
	for i, edge := range d.Edges {
		sum += d.Bins[i]
		buckets[edge] = sum
	}
	s.send(prometheus.NewConstHistogram(s.desc(name, help), d.Packets(), d.SumSeconds, buckets, s.values...))
}
