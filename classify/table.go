package classify

// #include "classify.h"
import "C"

import (
	"pcnd/internal/config"
	"pcnd/internal/fastpath/stage"
)

var _ [config.MaxTCMaps + 1]struct{} = [C.TCMAPS_MAX]struct{}{}

type tcmap = C.struct_tcmap

func init() { stage.Register("classify", build) }

func build(t *C.struct_classify_table, _ *struct{}, in *stage.Input) {
	t.classes = C.struct_classes{pcn: C.uint64_t(config.SetOf(in.PCN.DSCP)), competing: C.uint64_t(in.PCN.Competing)}
	t.llsps = len(in.LLSPs) > 0
	for i, d := range in.MPLS.Domains {
		t.tcmaps[i] = domainMap(d.Classes, &in.PCN)
	}
	for i, class := range in.LLSPs {
		t.tcmaps[len(in.MPLS.Domains)+i] = classMap(class, &in.PCN)
	}
}

// domainMap gives each DS byte its class's TC, or else the catch-all's.
func domainMap(classes []config.Class, pcn *config.PCN) tcmap {
	named, catchAll := classes[:len(classes)-1], classes[len(classes)-1]
	catchAll.DSCP = []uint8{spareDSCP(named, pcn)}
	m := classMap(&catchAll, pcn)
	for i := range named {
		c := &named[i]
		nameTCs(&m, c)
		for _, dscp := range c.DSCP {
			for ds := int(dscp) << 2; ds>>2 == int(dscp); ds++ {
				if tc := pushTC(c, pcn, uint8(ds)); tc != config.NoTC {
					m.tc_of_ds[ds] = C.uint8_t(tc)
				}
			}
		}
	}
	return m
}

// classMap puts every packet in one class, as an L-LSP does.
func classMap(c *config.Class, pcn *config.PCN) tcmap {
	var m tcmap
	for tc := range m.ds_of_tc {
		m.ds_of_tc[tc], m.cm_of_tc[tc] = C.uint8_t(c.DSCP[0]<<2), C.TC_NONE
	}
	nameTCs(&m, c)
	for ds := range m.tc_of_ds {
		m.tc_of_ds[ds] = C.uint8_t(pushTC(c, pcn, uint8(ds)))
	}
	return m
}

// spareDSCP returns a DSCP to stand for the catch-all class.
func spareDSCP(named []config.Class, pcn *config.PCN) uint8 {
	pcnSet := config.SetOf(pcn.DSCP)
	taken := pcnSet
	for _, c := range named {
		taken |= config.SetOf(c.DSCP)
	}
	for _, avoid := range []config.DSCPSet{taken, pcnSet} {
		for dscp := range uint8(64) {
			if !avoid.Has(dscp) {
				return dscp
			}
		}
	}
	return 0
}

// nameTCs records the DS byte that each of a class's TCs stands for.
func nameTCs(m *tcmap, c *config.Class) {
	name := func(tc int8, ecn uint8) {
		if tc != config.NoTC {
			m.ds_of_tc[tc] = C.uint8_t(c.DSCP[0]<<2 | ecn)
		}
	}
	switch c.Kind {
	case config.ClassPlain:
		name(c.TC, C.NOT_ECT)
	case config.ClassECN:
		name(c.NotCM, C.ECT0)
		name(c.CM, C.CE)
		name(c.L4SNotCM, C.ECT1)
		name(c.L4SCM, C.CE)
		m.cm_of_tc[c.NotCM], m.cm_of_tc[c.CM] = C.uint8_t(c.CM), C.uint8_t(c.CM)
		if c.L4SCM != config.NoTC {
			m.cm_of_tc[c.L4SNotCM], m.cm_of_tc[c.L4SCM] = C.uint8_t(c.L4SCM), C.uint8_t(c.L4SCM)
			m.l4s_tcs |= 1<<c.L4SNotCM | 1<<c.L4SCM
		}
	case config.ClassPCN:
		name(c.NotPCN, C.NOT_PCN)
		name(c.NM, C.NM)
		name(c.ThM, C.THM)
		name(c.ETM, C.ETM)
	}
}

// pushTC returns a class's TC for a DS byte (RFC 5129 4.1 and A.1), or NoTC.
func pushTC(c *config.Class, pcn *config.PCN, ds uint8) int8 {
	ecn, pcnDSCP := ds&3, config.SetOf(pcn.DSCP).Has(ds>>2)
	switch {
	case c.Kind == config.ClassPlain:
		return c.TC
	case c.L4SCM != config.NoTC && ecn == C.CE && !pcnDSCP:
		return c.L4SCM
	case c.L4SCM != config.NoTC && ecn == C.ECT1 && !pcnDSCP:
		return c.L4SNotCM
	case c.Kind == config.ClassECN && ecn == C.CE && !pcnDSCP:
		return c.CM
	case c.Kind == config.ClassECN:
		return c.NotCM
	case !pcnDSCP || ecn == C.NOT_PCN:
		return c.NotPCN
	case ecn == C.NM, ecn == C.THM && pcn.Encoding == config.Baseline:
		return c.NM
	// With one marking in use, the other counts as that one (RFC 6660 5.3).
	case ecn == C.THM && c.ThM != config.NoTC, c.ETM == config.NoTC:
		return c.ThM
	default:
		return c.ETM
	}
}
