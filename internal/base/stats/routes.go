package stats

import "net/netip"

// RouteKey is a prefix, or else an incoming label.
type RouteKey struct {
	Prefix netip.Prefix `json:"prefix,omitzero"`
	Label  uint32       `json:"label,omitzero"`
}

// Route is a route or a label, as the workers use it.
type Route struct {
	RouteKey
	Origin  string      `json:"origin"` // static, connected, linux or added
	Action  string      `json:"action"` // forward, pop, local, blackhole or unreachable
	Tunnel  string      `json:"tunnel,omitempty"`
	Paths   []RoutePath `json:"paths"`
	Problem string      `json:"problem,omitempty"` // why it is not as Linux has it
}

// RoutePath is one way out.
type RoutePath struct {
	Port   string     `json:"port,omitempty"` // absent along a wire
	VLAN   uint16     `json:"vlan"`
	Via    netip.Addr `json:"via,omitzero"`
	Labels []uint32   `json:"labels"` // those that it writes, outermost first
	Share  float64    `json:"share"`  // of the flows, while every link is up
	Up     bool       `json:"up"`
}

// RouteQuery asks for the one entry that Address or Label matches, or else for a page of routes or of labels.
type RouteQuery struct {
	Address netip.Addr
	Label   uint32
	Labels  bool
	After   RouteKey
	Limit   int
}

// Linux counts what a node with host interfaces has from Linux, and exchanges with it.
type Linux struct {
	Routes     uint64 `json:"routes"`
	Labels     uint64 `json:"labels"`
	Unfollowed uint64 `json:"unfollowed"` // of those, the ones that the node cannot follow in full
	Changes    uint64 `json:"changes"`    // of entries, given to the workers
	Rereads    uint64 `json:"rereads"`    // of Linux's routes, after the first
	Overflows  uint64 `json:"overflows"`  // times that Linux's messages were lost
	// Packets. Those that Linux refused are among the node's consumed ones; those with no room never reached it.
	Delivered uint64 `json:"delivered_packets"`
	Refused   uint64 `json:"refused_packets"`
	Sent      uint64 `json:"sent_packets"`
	Unsent    uint64 `json:"unsent_packets"`
}
