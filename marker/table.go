package marker

// #include "marker.h"
import "C"

import (
	"pcnd/internal/config"
	"pcnd/internal/fastpath/stage"
)

var (
	encodings = []C.enum_encoding{config.ThreeInOne: C.ENCODING_3IN1, config.Baseline: C.ENCODING_BASELINE}
	markings  = []C.enum_marking{
		config.MarkBoth: C.MARKING_BOTH, config.MarkThreshold: C.MARKING_THRESHOLD, config.MarkExcess: C.MARKING_EXCESS,
	}
)

func init() { stage.Register("marker", build) }

// The meters are state, so that a bucket keeps its fill when its rate changes.
func build(t *C.struct_marker_table, meters *[C.PORTS_MAX]C.struct_meter_state, in *stage.Input) {
	t.rules = *C.marker_rules_for(encodings[in.PCN.Encoding], markings[in.PCN.Marking])
	t.tokens_per_byte, t.shared = C.uint64_t(8*in.Hz), C.bool(in.Shared)
	for i := range in.Ports {
		if in.First {
			C.meter_init(&meters[i])
		}
		m := config.MeterInForce(in.Ports[i].Meter, in.PCN.Marking)
		t.links[i] = C.struct_marker_link{threshold: bucket(m.Threshold), excess: bucket(m.Excess), overhead: C.uint32_t(m.Overhead), state: &meters[i]}
	}
}

func bucket(b config.Bucket) C.struct_bucket_config {
	return C.struct_bucket_config{rate: C.uint64_t(b.Rate), depth: C.uint64_t(b.Depth), trigger: C.uint64_t(b.Trigger)}
}
