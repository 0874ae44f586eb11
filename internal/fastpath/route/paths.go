package route

// #include "route.h"
import "C"

import (
	"fmt"
	"hash/fnv"
	"slices"
	"sync/atomic"
	"unsafe"

	"pcnd/internal/config"
	"pcnd/internal/dpdk"
)

var _ [config.MaxPaths]struct{} = [C.PATHS_MAX]struct{}{}

// pathsOf divides the hash's values by weight. action numbers a path's action.
func pathsOf(paths []config.Path, action func(*config.Path) uint32) C.struct_paths {
	var p C.struct_paths
	total, sum := 0, 0
	for i := range paths {
		total += int(paths[i].Weight)
	}
	for i := range p.last {
		if i < len(paths) {
			sum += int(paths[i].Weight)
			p.actions[i], p.ports[i] = C.uint32_t(action(&paths[i])), C.uint8_t(paths[i].NextHop.Port)
		}
		p.last[i] = C.int16_t((sum<<C.SHARE_BITS - 1) / total)
	}
	return p
}

// State is what the choice of a path depends on, besides the tables.
type State struct{ c *C.struct_route_state }

// NewState has every link up.
func NewState(seed uint32) (State, error) {
	block, err := dpdk.Alloc[C.struct_route_state](1, dpdk.AnySocket)
	if err != nil {
		return State{}, err
	}
	block[0].seed = C.uint32_t(seed)
	return State{&block[0]}, nil
}

// SeedOf tells a node from its neighbours. Its name and its devices' own MACs count only where no
// address does, so that a router chooses as before after a restart, and a replay of its config as it does.
func SeedOf(node string, ports []config.Port, links []Link) uint32 {
	hash, addressed := fnv.New32a(), false
	for _, p := range ports {
		_, _ = fmt.Fprint(hash, p.Name, p.MAC)
		for _, a := range p.Addresses {
			_, _ = fmt.Fprint(hash, a.Prefix)
		}
		addressed = addressed || slices.ContainsFunc(p.Addresses, func(a config.Address) bool { return a.Prefix.Addr().IsGlobalUnicast() })
	}
	if !addressed {
		_, _ = fmt.Fprint(hash, node)
		for _, l := range links {
			_, _ = hash.Write(l.MAC[:])
		}
	}
	return hash.Sum32()
}

// SetDown takes the paths by a port out of use, or back into use. Any goroutine may call it.
func (s State) SetDown(port int, down bool) {
	if word := (*uint64)(unsafe.Pointer(&s.c.down)); down {
		atomic.OrUint64(word, 1<<port)
	} else {
		atomic.AndUint64(word, ^uint64(1<<port))
	}
}

// Free releases the state.
func (s State) Free() { dpdk.Free(s.c) }
