package edge

// #include "flows.h"
import "C"

import (
	"fmt"
	"net/netip"
	"slices"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
	"pcnd/internal/fastpath/stage"
)

var _ [config.MaxFilterKinds]struct{} = [C.FILTER_KINDS_MAX]struct{}{}

// newFilters makes the table of standing flows, which never changes. It is nil if there are none.
func newFilters(filters []config.Filter, hz stage.Hz) (*Flows, error) {
	if len(filters) == 0 {
		return nil, nil
	}
	t, err := newFlows(len(filters)+64, hz, nil)
	if err != nil {
		return nil, err
	}

	var kinds []config.FilterKind
	for i := range filters {
		if kind := filters[i].Kind(); !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
	}
	slices.SortStableFunc(kinds, func(a, b config.FilterKind) int { return bitsOf(b) - bitsOf(a) })
	for i, kind := range kinds {
		t.c.masks[i] = maskOf(kind)
	}
	t.c.kind_count = C.uint(len(kinds))
	t.c.first_is_exact = C.bool(isExact(kinds[0]))
	for i := range filters {
		f := &filters[i]
		key := toC(flow.Key{Proto: f.Proto, Src: netip.AddrPortFrom(f.Src.Addr(), f.SrcPort), Dst: netip.AddrPortFrom(f.Dst.Addr(), f.DstPort)})
		key.v6, key.kind = f.Kind().Family == 6, C.uint16_t(slices.Index(kinds, f.Kind()))
		slot, ok := t.add(&key)
		if !ok {
			t.Free()
			return nil, fmt.Errorf("no room for standing flow %d of %d; use fewer", i+1, len(filters))
		}
		t.Admit(slot, f.Rate)
	}
	return t, nil
}

func bitsIf(set bool, bits int) int {
	if set {
		return bits
	}
	return 0
}

// bitsOf says how specific a kind of filter is.
func bitsOf(k config.FilterKind) int {
	return k.SrcBits + k.DstBits + bitsIf(k.Proto, 8) + bitsIf(k.SrcPort, 16) + bitsIf(k.DstPort, 16)
}

func isExact(k config.FilterKind) bool {
	address := 32 + bitsIf(k.Family == 6, 96)
	return k.SrcBits == address && k.DstBits == address && k.Proto && k.SrcPort && k.DstPort
}

func maskOf(k config.FilterKind) C.struct_flow_key {
	mask := C.struct_flow_key{
		v6:       k.Family != 0,
		proto:    C.uint8_t(bitsIf(k.Proto, 0xff)),
		src_port: C.uint16_t(bitsIf(k.SrcPort, 0xffff)),
		dst_port: C.uint16_t(bitsIf(k.DstPort, 0xffff)),
	}
	for i := range mask.src {
		mask.src[i] = ^(0xff >> min(8, max(0, k.SrcBits-8*i)))
		mask.dst[i] = ^(0xff >> min(8, max(0, k.DstBits-8*i)))
	}
	return mask
}
