package mplslabel

// #include "mplslabel.h"
import "C"

import (
	"math"
	"slices"

	"pcnd/internal/config"
	"pcnd/internal/fastpath/stage"
)

// The baseline encoding's EXP, in ThM's place, is no mark.
var severities = [][4]C.uint8_t{config.ThreeInOne: {C.THM: 1, C.ETM: 2}, config.Baseline: {C.ETM: 2}}

func init() { stage.Register("switch", build) }

func build(t *C.struct_mplslabel_table, _ *struct{}, in *stage.Input) {
	tables := (*C.struct_tables)(in.Tables)
	*t = C.struct_mplslabel_table{
		tcmaps:    &tables.classify.tcmaps[0],
		classes:   tables.classify.classes,
		severity:  severities[in.PCN.Encoding],
		transit:   C.bool(!in.HasOutsidePort() && len(in.Tunnels) == 0),
		learns:    C.bool(config.AnyHost(in.Ports)),
		least_mtu: math.MaxInt32,
	}
	for i := range in.Ports {
		t.least_mtu = min(t.least_mtu, tables.ports[i].mtu)
	}
	if first := in.Ports[0].Domain; !slices.ContainsFunc(in.Ports, func(p config.Port) bool { return p.Domain != first }) {
		t.only_map = &tables.classify.tcmaps[first]
	}
}
