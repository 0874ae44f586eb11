// Package api is the daemon's management interface: JSON over HTTP on a unix
// socket or TCP. It holds the messages, the server and the clients.
package api

import (
	"context"
	"net/netip"
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
)

// Backend manages a node. Only its changes wait for each other.
type Backend interface {
	Status() Status
	Neighbours() Neighbours
	Routes(stats.RouteQuery) ([]stats.Route, error)
	Config() *config.Config // the running one
	Reload(ctx context.Context) (Reload, error)
	SetRate(ctx context.Context, port, meter string, rate uint64) (RateSet, error)
}

// Status describes a running daemon. The counters are those of --stats.
type Status struct {
	Version    string    `json:"version"`
	PID        int       `json:"pid"`
	ConfigFile string    `json:"config_file"`
	Started    time.Time `json:"started"`
	// Overrides go from the file's rates to those that SetRate put in their place.
	Overrides []RateChange `json:"overrides"`
	stats.Node
}

// Neighbours is the ARP and neighbour discovery table, by port, VLAN and address.
type Neighbours struct {
	Neighbours []Neighbour `json:"neighbours"`
}

// Neighbour is an address on a routed port's link.
type Neighbour struct {
	Port    string     `json:"port"`
	VLAN    uint16     `json:"vlan"` // 0 is untagged
	Address netip.Addr `json:"address"`
	MAC     string     `json:"mac,omitempty"` // absent while incomplete
	State   string     `json:"state"`         // static, reachable, stale or incomplete
}

// Reload describes a configuration that was read again and applied.
type Reload struct {
	ConfigFile string   `json:"config_file"`
	Warnings   []string `json:"warnings"`
	// Reverted go from the overrides that the reload ended to the file's rates.
	Reverted []RateChange `json:"reverted"`
}

// RateChange is a meter's rate before and after, in bits per second; 0 is no meter.
type RateChange struct {
	Port  string `json:"port"`
	Meter string `json:"meter"` // threshold or excess
	From  uint64 `json:"from"`
	To    uint64 `json:"to"`
}

// RateSet describes a rate that was set, with the warnings that the new rate brought.
type RateSet struct {
	RateChange
	Warnings []string `json:"warnings"`
}

type rateRequest struct {
	Rate *uint64 `json:"rate"`
}

// Failure is the body of an answer that is no success.
type Failure struct {
	Error  string           `json:"error"`
	Reason admission.Reason `json:"reason,omitempty"`
}

// RefusedError says that a change was wrong in itself, and that nothing changed.
type RefusedError struct{ Err error }

func (e *RefusedError) Error() string { return e.Err.Error() }
func (e *RefusedError) Unwrap() error { return e.Err }
