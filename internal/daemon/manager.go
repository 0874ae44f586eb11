package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"pcnd/dataplane"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/calls"
	"pcnd/internal/daemon/api"
	"pcnd/internal/daemon/monitor"
)

// manager is the API's backend. Every change runs on one goroutine, that of
// run, so each starts from the result of the one before.
type manager struct {
	node        *dataplane.Node
	calls       *calls.Table
	credentials *api.Credentials
	file        string
	version     string
	started     time.Time
	log         zerolog.Logger

	changes chan func()   // unbuffered: a change that was taken will be run
	stopped chan struct{} // closed by run

	applied atomic.Pointer[applied] // written by run
}

// applied is the config that the node was last given. It may lag behind the node for a moment,
// to no harm: a running node keeps its ports, and counters are found by name.
type applied struct {
	running *config.Config
	file    *config.Config // the same, but for the rates that were set since
}

func newManager(node *dataplane.Node, table *calls.Table, o Options) *manager {
	m := &manager{
		node: node, calls: table, credentials: o.Credentials, file: o.ConfigFile, version: o.Version, started: time.Now(), log: o.Log,
		changes: make(chan func()), stopped: make(chan struct{}),
	}
	m.applied.Store(&applied{o.Config, o.Config})
	return m
}

func (m *manager) run(ctx context.Context, reload <-chan os.Signal) {
	defer close(m.stopped)
	for {
		select {
		case <-ctx.Done():
			return
		case <-reload:
			_, _ = m.reload() // it logs the outcome, and a signal gets no other answer
		case change := <-m.changes:
			change()
		}
	}
}

// submit runs change on the management goroutine. Only the wait for its turn
// can be given up, so an error from ctx means that nothing changed.
func submit[T any](ctx context.Context, m *manager, change func() (T, error)) (result T, err error) {
	done := make(chan struct{})
	select {
	case m.changes <- func() { result, err = change(); close(done) }:
		<-done
		return result, err
	case <-m.stopped:
		return result, api.ErrStopping
	case <-ctx.Done():
		return result, fmt.Errorf("an earlier change is still being applied, so this one was not: %w", ctx.Err())
	}
}

func (m *manager) Config() *config.Config { return m.applied.Load().running }

func (m *manager) stats() stats.Node {
	s := m.node.Stats()
	s.Calls = m.calls.Count()
	return s
}

// snapshot is a monitor.Node.
func (m *manager) snapshot() monitor.Snapshot {
	cfg := m.Config()
	return monitor.NewSnapshot(cfg.Node, cfg.Ports, m.stats())
}

func (m *manager) Status() api.Status {
	return api.Status{
		Version: m.version, PID: os.Getpid(), ConfigFile: m.file, Started: m.started,
		Overrides: m.applied.Load().overrides(), Node: m.stats(),
	}
}

func (m *manager) Neighbours() api.Neighbours {
	ports, rows := m.Config().Ports, []api.Neighbour{}
	for _, e := range m.node.Neighbours() {
		row := api.Neighbour{Port: ports[e.Port].Name, VLAN: e.VLAN, Address: e.Addr, State: e.State}
		if e.MAC != (config.MAC{}) {
			row.MAC = net.HardwareAddr(e.MAC[:]).String()
		}
		rows = append(rows, row)
	}
	return api.Neighbours{Neighbours: rows}
}

func (m *manager) Routes(q stats.RouteQuery) ([]stats.Route, error) {
	rows, err := m.node.Routes(q)
	if err != nil { // it fails only then
		return nil, api.ErrStopping
	}
	return rows, nil
}

func (m *manager) Reload(ctx context.Context) (api.Reload, error) {
	return submit(ctx, m, m.reload)
}

func (m *manager) SetRate(ctx context.Context, port, meter string, rate uint64) (api.RateSet, error) {
	return submit(ctx, m, func() (api.RateSet, error) { return m.setRate(port, meter, rate) })
}

func (m *manager) reload() (api.Reload, error) {
	notify(m.log, notifyReloading())
	overrides := m.applied.Load().overrides()
	next, useTokens, err := m.read()
	if err != nil {
		err = &api.RefusedError{Err: err}
	} else if err = m.apply(applied{next, next}); err == nil {
		useTokens()
		m.calls.Configure(next)
	}
	go trimHeap() // one of the two configs is garbage
	if err != nil {
		notify(m.log, notifyRefused)
		m.log.Error().Err(err).Msg("not reloaded; the running configuration stays")
		return api.Reload{}, fmt.Errorf("not reloaded; the running configuration stays:\n%w", err)
	}
	notify(m.log, notifyReady)

	result := api.Reload{ConfigFile: m.file, Warnings: append([]string{}, next.Warnings...), Reverted: []api.RateChange{}}
	for _, o := range overrides {
		if now := rateOf(next, o.Port, o.Meter); now != o.To {
			undone := api.RateChange{Port: o.Port, Meter: o.Meter, From: o.To, To: now}
			result.Reverted = append(result.Reverted, undone)
			logRate(m.log.Warn(), undone).Msg("the file's rate replaces one that was set")
		}
	}
	for _, w := range next.Warnings {
		m.log.Warn().Msg(w)
	}
	m.log.Info().Str("config", m.file).Msg("reloaded")
	return result, nil
}

// read returns the configuration, and what puts its tokens in force.
func (m *manager) read() (next *config.Config, useTokens func(), err error) {
	// Opening a pipe could hold up management for ever.
	if info, err := os.Stat(m.file); err == nil && !info.Mode().IsRegular() {
		return nil, nil, fmt.Errorf("%s is not a regular file, so it cannot be read again", m.file)
	}
	if next, err = Load(m.file); err != nil {
		return nil, nil, err
	}
	useTokens, err = m.credentials.ReadTokens(next)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) { // it may have been there for the start alone
		next.Warnings = append(next.Warnings, fmt.Sprintf("%v. The tokens stay as they were", err))
		useTokens, err = func() {}, nil
	}
	return next, useTokens, errors.Join(err, next.RequireDevices())
}

func (m *manager) setRate(port, meter string, rate uint64) (api.RateSet, error) {
	running := m.Config()
	next, err := running.WithRate(port, meter, rate)
	if err != nil {
		return api.RateSet{}, &api.RefusedError{Err: err}
	}
	if err := m.apply(applied{next, m.applied.Load().file}); err != nil {
		return api.RateSet{}, err
	}
	change := api.RateChange{Port: port, Meter: meter, From: rateOf(running, port, meter), To: rate}
	logRate(m.log.Info(), change).Msg("rate set")
	warnings := []string{}
	for _, w := range next.Warnings {
		if !slices.Contains(running.Warnings, w) {
			warnings = append(warnings, w)
			m.log.Warn().Msg(w)
		}
	}
	return api.RateSet{RateChange: change, Warnings: warnings}, nil
}

func (m *manager) apply(next applied) error {
	err := m.node.Apply(next.running)
	if err == nil {
		m.applied.Store(&next)
	} else if errors.As(err, new(*config.Error)) {
		return &api.RefusedError{Err: err}
	}
	return err
}

// overrides lists where the rates in force differ from the file's.
func (a *applied) overrides() []api.RateChange {
	changes := []api.RateChange{}
	for _, port := range a.running.Ports {
		for _, meter := range config.RateNames {
			if from, to := rateOf(a.file, port.Name, meter), port.Rate(meter); from != to {
				changes = append(changes, api.RateChange{Port: port.Name, Meter: meter, From: from, To: to})
			}
		}
	}
	return changes
}

// rateOf returns a meter's rate, or 0 if there is no such meter.
func rateOf(cfg *config.Config, port, meter string) uint64 {
	if i, ok := cfg.PortIndex(port); ok {
		return cfg.Ports[i].Rate(meter)
	}
	return 0
}

func logRate(e *zerolog.Event, c api.RateChange) *zerolog.Event {
	return e.Str("port", c.Port).Str("meter", c.Meter).Uint64("from", c.From).Uint64("to", c.To)
}
