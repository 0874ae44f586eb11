package main

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"pcnd/internal/base/stats"
)

// rates holds what happened between two readings of the counters. Amounts are per second.
type rates struct {
	IntervalSeconds float64              `json:"interval_seconds"`
	Ports           map[string]portRates `json:"ports"`
	Drops           map[string]float64   `json:"drops"`
	Alarms          map[string]float64   `json:"alarms"`
	Workers         []workerRates        `json:"workers"`
}

type portRates struct {
	RxPackets float64 `json:"rx_packets"`
	RxBits    float64 `json:"rx_bits"`
	TxPackets float64 `json:"tx_packets"`
	TxBits    float64 `json:"tx_bits"`
	RxMissed  float64 `json:"rx_missed"`
	PCNBits   float64 `json:"pcn_bits"`
	// Shares of the PCN bytes, like the congestion-level estimate (RFC 6661 3.3.1).
	ThMShare float64 `json:"thm_share"`
	ETMShare float64 `json:"etm_share"`
}

// grown is 0 for a counter that was reset.
func grown(before, now uint64) float64 { return float64(now - min(before, now)) }

func ratio(part, whole float64) float64 {
	if whole <= 0 {
		return 0
	}
	return part / whole
}

func ratesBetween(before, now *stats.Node) rates {
	r := rates{IntervalSeconds: now.ElapsedSeconds - before.ElapsedSeconds, Ports: map[string]portRates{}}
	rate := func(a, b uint64) float64 { return ratio(grown(a, b), r.IntervalSeconds) }
	for name, b := range now.Ports {
		a := before.Ports[name]
		thm, etm := rate(a.PCN.ThM.Bytes, b.PCN.ThM.Bytes), rate(a.PCN.ETM.Bytes, b.PCN.ETM.Bytes)
		pcn := rate(a.PCN.NM.Bytes, b.PCN.NM.Bytes) + thm + etm
		r.Ports[name] = portRates{
			RxPackets: rate(a.RxPackets, b.RxPackets), RxBits: 8 * rate(a.RxBytes, b.RxBytes),
			TxPackets: rate(a.TxPackets, b.TxPackets), TxBits: 8 * rate(a.TxBytes, b.TxBytes),
			RxMissed: rate(a.RxMissed, b.RxMissed), PCNBits: 8 * pcn, ThMShare: ratio(thm, pcn), ETMShare: ratio(etm, pcn),
		}
	}
	byReason := func(a, b map[string]uint64) map[string]float64 {
		out := map[string]float64{}
		for reason, n := range b {
			if n > a[reason] {
				out[reason] = rate(a[reason], n)
			}
		}
		return out
	}
	r.Drops, r.Alarms = byReason(before.Drops, now.Drops), byReason(before.Alarms, now.Alarms)
	for i := range min(len(before.Workers), len(now.Workers)) {
		r.Workers = append(r.Workers, workerBetween(before.Workers[i], now.Workers[i], r.IntervalSeconds))
	}
	return r
}

func ratesTables(r rates) string {
	rows := []string{stats.Row("port", "rx packets/s", "rx", "tx packets/s", "tx", "missed/s", "PCN out", "ThM", "ETM")}
	for _, name := range slices.Sorted(maps.Keys(r.Ports)) {
		p, thm, etm := r.Ports[name], "-", "-"
		if p.PCNBits > 0 {
			thm, etm = percentage(p.ThMShare), percentage(p.ETMShare)
		}
		rows = append(rows, stats.Row(
			stats.Printable(name), rounded(p.RxPackets), roughRate(p.RxBits), rounded(p.TxPackets), roughRate(p.TxBits),
			rounded(p.RxMissed), roughRate(p.PCNBits), thm, etm,
		))
	}
	var reasons []string
	for _, reason := range slices.Sorted(maps.Keys(r.Drops)) {
		reasons = append(reasons, stats.Row("drops/s", stats.Printable(reason), rounded(r.Drops[reason])))
	}
	for _, reason := range slices.Sorted(maps.Keys(r.Alarms)) {
		reasons = append(reasons, stats.Row("alarms/s", stats.Printable(reason), rounded(r.Alarms[reason])))
	}
	if reasons == nil {
		return stats.Table(rows)
	}
	return stats.Table(rows) + "\n" + stats.Table(reasons)
}

// rounded keeps a rare event from showing as none.
func rounded(v float64) string {
	if v > 0 && v < 1 {
		return "<1"
	}
	return stats.Group(uint64(math.Round(v)))
}

func percentage(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// roughRate gives three significant figures.
func roughRate(bits float64) string {
	rough, _ := strconv.ParseFloat(strconv.FormatFloat(bits, 'e', 2, 64), 64)
	return stats.Rate(uint64(rough))
}
