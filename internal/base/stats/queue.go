package stats

// Queue holds a shaped port's counters (RFC 9332 2.5.2.2).
type Queue struct {
	Rate            uint64  `json:"rate"`
	AQM             string  `json:"aqm"`
	Probability     float64 `json:"base_probability"` // p'
	OverloadSeconds float64 `json:"overload_seconds"`
	Control         Lane    `json:"control"`
	PCN             Lane    `json:"pcn"`
	L4S             Lane    `json:"l4s"`
	Classic         Lane    `json:"classic"` // under aqm: fifo, all but control and PCN
}

// Lane holds the counters of one of a port's four queues.
type Lane struct {
	Arrived       uint64 `json:"arrived_packets"`
	Presented     uint64 `json:"presented_packets"` // to the AQM: those that the buffer did not lose
	Forwarded     Count  `json:"forwarded"`
	Marked        uint64 `json:"marked_packets"`
	DroppedECN    uint64 `json:"dropped_ecn_packets"` // by the AQM, like the next
	DroppedNotECN uint64 `json:"dropped_not_ecn_packets"`
	Backlog       Count  `json:"backlog"`
	Delay         Delay  `json:"delay"`
}

// Delay describes how long the forwarded packets waited.
type Delay struct {
	SumSeconds float64 `json:"sum_seconds"`
	MaxSeconds float64 `json:"max_seconds"`
	// Bins[i] counts delays above Edges[i-1] and up to Edges[i]; the last bin has no edge.
	Edges []float64 `json:"edges_seconds"`
	Bins  []uint64  `json:"bins"`
}

// Packets counts the delays.
func (d Delay) Packets() (n uint64) {
	for _, count := range d.Bins {
		n += count
	}
	return n
}

// Mean returns the mean delay in seconds.
func (d Delay) Mean() float64 { return d.SumSeconds / float64(max(1, d.Packets())) }

// Quantile returns a delay in seconds that a share of the packets did not exceed: the edge of its bin.
func (d Delay) Quantile(share float64) float64 {
	left := share * float64(d.Packets())
	for i, edge := range d.Edges {
		if left -= float64(d.Bins[i]); left <= 0 {
			return min(edge, d.MaxSeconds)
		}
	}
	return d.MaxSeconds
}
