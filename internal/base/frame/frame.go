// Package frame holds the Go form of a packet that is outside the workers.
package frame

// MaxLen is the longest frame, missing bytes included, that runs offline.
const MaxLen = 262144

// Frame is one Ethernet frame, without FCS, at a port.
type Frame struct {
	Port    int    // index into the config's ports
	Time    int64  // nanoseconds on the virtual clock; never negative
	Data    []byte // valid only during the call that passes it
	Missing int    // bytes that a capture's snap length cut from the end
}
