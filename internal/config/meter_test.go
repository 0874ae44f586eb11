package config

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"
)

func metered(meter string) string {
	return "ports: [{name: p, wire: p, meter: {" + meter + "}}]\n"
}

func TestParseRate(t *testing.T) {
	for want, spellings := range map[uint64][]string{
		40e6:          {"40Mbit", "40mbit", "40 Mbit/s", "40Mbps", "40 Mb/s", "40M", "0.04Gbit", "40000000", "4e7", "4.0E+7", "40_000_000", "40\u00a0MBIT", "40000Kbps"},
		1:             {"1", "1bit", "0.001k"},
		40_960e6:      {"40.96Gbit"},
		9999999999999: {"9.999999999999Tbit"},
		10e12:         {"10Tbit"},
	} {
		for _, text := range spellings {
			if got, err := ParseRate(text); got != want || err != nil {
				t.Errorf("ParseRate(%q) = %d, %v; want %d", text, got, err, want)
			}
		}
	}
	for want, spellings := range map[string][]string{
		"ambiguous":           {"40mbps", "40MBps", "40MB/s", "64kbps", "40MB", "40MBPS"},
		"from 1bit to 10Tbit": {"", "1.5.0", "-1", "0", "0.5", "10000000000001", "1e99", "1e999999999", "40Mibit", "1,5M", "NaN", "M", "1/2"},
		"whole number":        {"1.5"},
	} {
		for _, text := range spellings {
			_, err := ParseRate(text)
			wantLines(t, []string{fmt.Sprint(err)}, want)
		}
	}
}

func TestFormatRate(t *testing.T) {
	for rate, want := range map[uint64]string{0: "0bit", 100: "100bit", 1000: "1kbit", 40e6: "40Mbit", 40_960e6: "40.96Gbit", 10e12: "10Tbit"} {
		equal(t, FormatRate(rate), want)
	}
	rapid.Check(t, func(t *rapid.T) {
		rate := rapid.Uint64Range(1, maxRate).Draw(t, "rate")
		if got, err := ParseRate(FormatRate(rate)); got != rate {
			t.Fatalf("%s reads as %d, %v", FormatRate(rate), got, err)
		}
	})
}

func TestBuckets(t *testing.T) {
	for meter, want := range map[string]Bucket{
		"threshold: {rate: 40M}":                               {40e6, 50000, 25000},
		"threshold: {rate: 8k}":                                {8000, 3028, 1514},
		"overhead: 24, threshold: {rate: 8k}":                  {8000, 3076, 1538},
		"threshold: {rate: 40M, depth: 62.5KiB, trigger: 1ms}": {40e6, 64000, 5000},
		"threshold: {rate: 40M, depth: 64 KB, trigger: 64000}": {40e6, 64000, 64000},
		"threshold: {rate: 10T, depth: 1TiB, trigger: 1µs}":    {10e12, 1 << 40, 1250000},
	} {
		equal(t, mustParse(t, metered(meter)).Ports[0].Meter.Threshold, want)
	}
}

func TestWithRate(t *testing.T) {
	c := mustParse(t, pcnOn+metered("threshold: {rate: 40M, depth: 10ms, trigger: 2kB}, excess: {rate: 50M, depth: 64kB}")+"routes: {prefix: 0.0.0.0/0}")
	before := c.Ports[0].Meter
	change := func(c *Config, meter string, rate uint64) *Config {
		next, err := c.WithRate("p", meter, rate)
		succeeds(t, err)
		return next
	}
	next := change(c, "threshold", 80e6)
	equal(t, next.Ports[0].Meter.Threshold, Bucket{80e6, 100000, 2000})
	wantLines(t, next.Warnings, "ports[0].meter.threshold.rate: 80Mbit is above the excess rate of 50Mbit")
	next = change(next, "excess", 90e6)
	equal(t, next.Ports[0].Meter.Excess, Bucket{90e6, 64000, 0})
	wantLines(t, next.Warnings)
	equal(t, c.Ports[0].Meter, before)
	equal(t, &next.Routes[0] == &c.Routes[0], true)
	equal(t, change(mustParse(t, metered("")), "excess", 8e6).Ports[0].Meter.Excess, Bucket{8e6, 10000, 0})
	equal(t, change(&Config{Ports: c.Ports}, "threshold", 8e6).Ports[0].Meter.Threshold, Bucket{8e6, 50000, 2000})

	_, err := c.WithRate("p", "threshold", 1e6)
	wantProblems(t, err, "t.yaml:2: ports[0].meter.threshold.trigger: is 2000 bytes, more than the depth of 1250 bytes at 1Mbit")
	_, err = c.WithRate("q", "exces", 0)
	wantProblems(t, err, `no port is named "q"; write "p"`, `did you mean "excess"`, "1bit to 10Tbit")
}
