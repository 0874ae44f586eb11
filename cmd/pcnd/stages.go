package main

import (
	"fmt"
	"strconv"

	"pcnd/internal/base/stats"
	"pcnd/internal/fastpath/stage"
)

type workerRates struct {
	CPU          int                `json:"cpu"`
	RxPackets    float64            `json:"rx_packets"`
	Load         float64            `json:"load"` // the share of its time spent on packets
	TimedPackets uint64             `json:"timed_packets"`
	Cycles       map[string]float64 `json:"cycles_per_packet"` // by stage; empty if no packet was timed
}

func workerBetween(before, now stats.Worker, seconds float64) workerRates {
	w := workerRates{
		CPU: now.CPU, RxPackets: ratio(grown(before.RxPackets, now.RxPackets), seconds),
		Load:         min(1, ratio(now.BusySeconds-before.BusySeconds, seconds)), // an estimate, which can overshoot
		TimedPackets: now.TimedPackets - before.TimedPackets, Cycles: map[string]float64{},
	}
	if w.TimedPackets > 0 {
		for stage, cycles := range now.StageCycles {
			w.Cycles[stage] = grown(before.StageCycles[stage], cycles) / float64(w.TimedPackets)
		}
	}
	return w
}

func stagesTable(workers []workerRates) string {
	rows := []string{stats.Row("cpu", "load", "packets/s", "timed", stats.Row(stage.Stages.Names...), "total")}
	cell := func(cycles float64) string {
		if cycles == 0 {
			return "-"
		}
		return fmt.Sprintf("%.1f", cycles)
	}
	for _, w := range workers {
		row, total := stats.Row(strconv.Itoa(w.CPU), percentage(w.Load), rounded(w.RxPackets), stats.Group(w.TimedPackets)), 0.0
		for _, name := range stage.Stages.Names {
			row, total = stats.Row(row, cell(w.Cycles[name])), total+w.Cycles[name]
		}
		rows = append(rows, stats.Row(row, cell(total)))
	}
	return stats.Table(rows) + "\nStages are in TSC cycles for each packet received, from the packets that were timed.\n"
}
