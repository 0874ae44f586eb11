package config

import "pcnd/internal/config/schema"

const maxCPU = 1023 // the last in a cpu_set_t

// DPDK holds the settings that are fixed while a daemon runs.
type DPDK struct {
	Workers   []int  // CPUs, which may repeat; empty means the last CPU allowed
	Hugepages string // auto, require or off
	Burst     int
	SIMD      string // auto, avx512, avx2 or portable
	Idle      string // poll or sleep
	EALArgs   []string
}

var dpdkSchema = schema.Mapping(func(k *schema.Keys, d *DPDK) {
	k.Optional("workers", schema.ListOf(schema.Integer[int](0, maxCPU), MaxWorkers).Into(&d.Workers), "CPUs, one worker each")
	k.Default("hugepages", schema.Word("auto", "require", "off").Into(&d.Hugepages), "auto", "whether to use hugepages")
	k.Default("burst", schema.Integer[int](1, MaxBurst).Into(&d.Burst), "32", "packets that a worker takes at a time")
	k.Default("simd", schema.Word("auto", "avx512", "avx2", "portable").Into(&d.SIMD), "auto", "the variant of the burst loops")
	k.Default("idle", schema.Word("poll", "sleep").Into(&d.Idle), "poll", "what a worker does without traffic")
	k.Optional("eal_args", schema.ListOf(FreeText(maxTextSize, ""), 0).Into(&d.EALArgs), "further arguments for DPDK's EAL")
})
