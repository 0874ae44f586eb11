package stage

import (
	"errors"
	"slices"
	"time"
	"unsafe"

	"pcnd/internal/config"
)

// ErrNoMemory says that DPDK's heap is full.
var ErrNoMemory = errors.New("DPDK has no memory left; add hugepages")

// Input is what a version of the tables is built from.
type Input struct {
	*config.Config
	Hz     Hz
	Shared bool // several workers run
	First  bool // the stage's state is new

	// Tables is the version's struct tables, with its ports and the tables of earlier stages.
	Tables unsafe.Pointer
	LLSPs  []*config.Class // the classes of the routes and labels that are L-LSPs
}

// Builder fills a stage's table, which is zeroed and in shared memory.
type Builder struct {
	TableSize, StateSize int
	Build                func(table, state unsafe.Pointer, in *Input)
}

// NewBuilder types a Builder. Table is the stage's C struct, which each version has anew. State is
// in shared memory too, and lasts as long as the node; struct{} stands for none.
func NewBuilder[Table, State any](build func(*Table, *State, *Input)) Builder {
	return Builder{int(unsafe.Sizeof(*new(Table))), int(unsafe.Sizeof(*new(State))), func(table, state unsafe.Pointer, in *Input) {
		build((*Table)(table), (*State)(state), in)
	}}
}

// Builders has those that are registered, by stage.
var Builders = make([]Builder, len(Stages.Names))

// Register is for the init function of a stage's package, which then need export nothing.
func Register[Table, State any](stage string, build func(*Table, *State, *Input)) {
	i := slices.Index(Stages.Names, stage)
	if i < 0 {
		panic("stages.h has no row for the stage " + stage)
	}
	Builders[i] = NewBuilder(build)
}

// Hz is the frequency of the workers' clock.
type Hz uint64

// Ticks converts a time.
func (hz Hz) Ticks(d time.Duration) uint64 { return uint64(d.Seconds() * float64(hz)) }

// Seconds converts a number of ticks.
func (hz Hz) Seconds(ticks uint64) float64 { return float64(ticks) / float64(hz) }

// Identical tells cheaply that a long list of a config is the very one that was compiled before.
func Identical[T config.Route | config.Label | config.Filter](a, b []T) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0])
}
