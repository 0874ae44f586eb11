package config

import (
	"cmp"
	"slices"

	"pcnd/internal/config/schema"
)

// Encoding is the meaning of the ECN field under a PCN DSCP.
type Encoding uint8

// The encodings of RFC 6660 and RFC 5696.
const (
	ThreeInOne Encoding = iota
	Baseline
)

// Marking says which meters a domain uses.
type Marking uint8

// The marking modes of RFC 6660 section 5.2.
const (
	MarkBoth Marking = iota
	MarkThreshold
	MarkExcess
)

// PCN holds the settings that every node of a domain shares.
type PCN struct {
	Encoding  Encoding
	Marking   Marking
	DSCP      []uint8 // in the order written; empty means that PCN is off
	Competing DSCPSet // non-PCN packets with these DSCPs are metered too
}

type pcnSpec struct {
	schema.Located
	PCN
}

var pcnSchema = schema.Mapping(func(k *schema.Keys, p *pcnSpec) {
	k.Default("encoding", schema.Enum(ThreeInOne, "3-in-1", "baseline").Into(&p.Encoding), "3-in-1", "the meaning of the ECN field")
	k.Default("marking", schema.Enum(MarkBoth, "both", "threshold", "excess").Into(&p.Marking), "both", "the meters that the domain uses")
	k.Optional("dscp", dscpList.Into(&p.DSCP), "the PCN-compatible DSCPs; with none, PCN is off")
	k.Optional("competing", dscpSet.Into(&p.Competing), "DSCPs whose non-PCN packets are metered too")
})

// unsureOfPCN reports whether a key of the pcn section was unreadable, or may have been misspelt.
func (r *resolver) unsureOfPCN(key string) bool {
	return cmp.Or(r.spec.pcn.At(key), r.spec.Node).Bad
}

// DSCPSet holds DSCP n in bit n.
type DSCPSet uint64

// Has reports whether dscp is in the set.
func (s DSCPSet) Has(dscp uint8) bool { return s>>dscp&1 == 1 }

// SetOf returns the set of the given DSCPs.
func SetOf(dscps []uint8) DSCPSet {
	var s DSCPSet
	for _, d := range dscps {
		s |= 1 << d
	}
	return s
}

// dscpNames are those of RFC 2474, 2597, 3246, 5865, 8622 and 4594.
var dscpNames = map[string]uint8{
	"DF": 0, "BE": 0, "default": 0, "LE": 1, "EF": 46, "VOICE-ADMIT": 44, "VA": 44,
	"CS0": 0, "CS1": 8, "CS2": 16, "CS3": 24, "CS4": 32, "CS5": 40, "CS6": 48, "CS7": 56,
	"AF11": 10, "AF12": 12, "AF13": 14, "AF21": 18, "AF22": 20, "AF23": 22,
	"AF31": 26, "AF32": 28, "AF33": 30, "AF41": 34, "AF42": 36, "AF43": 38,
}

var dscp = schema.Named(dscpNames, 63, func(int) bool { return true },
	"a DSCP from 0 to 63, or a name such as EF, AF41 or CS5")

// dscpList drops repeats: EF and 46 are one DSCP.
var dscpList = schema.Convert(schema.ListOf(dscp, 0), func(list []uint8) []uint8 {
	seen := map[uint8]bool{}
	return slices.DeleteFunc(list, func(d uint8) bool { return !once(seen, d) })
})

var dscpSet = schema.Convert(dscpList, SetOf)
