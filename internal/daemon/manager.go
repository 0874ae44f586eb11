package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"pcnd/dataplane"
	"pcnd/internal/config"
	"pcnd/internal/daemon/api"
)

// manager is the API's backend. Every change runs on one goroutine, that of
// run, so each starts from the result of the one before.
type manager struct {
	node    *dataplane.Node
	file    string
	version string
	started time.Time
	log     zerolog.Logger

	changes chan func()   // unbuffered: a change that was taken will be run
	stopped chan struct{} // closed by run

	loaded    *config.Config                   // the file as last applied; only for run
	overrides atomic.Pointer[[]api.RateChange] // written by run
}

func newManager(node *dataplane.Node, o Options) *manager {
	m := &manager{
		node: node, file: o.ConfigFile, version: o.Version, started: time.Now(), log: o.Log,
		changes: make(chan func()), stopped: make(chan struct{}), loaded: o.Config,
	}
	m.noteOverrides()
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

// Status does not queue behind changes.
func (m *manager) Status(context.Context) (api.Status, error) {
	return api.Status{
		Version: m.version, PID: os.Getpid(), ConfigFile: m.file, Started: m.started,
		Overrides: *m.overrides.Load(), Node: m.node.Stats(),
	}, nil
}

func (m *manager) Reload(ctx context.Context) (api.Reload, error) {
	return submit(ctx, m, m.reload)
}

func (m *manager) SetRate(ctx context.Context, port, meter string, rate uint64) (api.RateSet, error) {
	return submit(ctx, m, func() (api.RateSet, error) { return m.setRate(port, meter, rate) })
}

func (m *manager) reload() (api.Reload, error) {
	notifyOutcome := notifyReload(m.log)
	next, err := m.read()
	if err != nil {
		err = &api.RefusedError{Err: err}
	} else {
		err = m.apply(next)
	}
	notifyOutcome(err)
	if err != nil {
		m.log.Error().Err(err).Msg("not reloaded; the running configuration stays")
		return api.Reload{}, fmt.Errorf("not reloaded; the running configuration stays:\n%w", err)
	}

	result := api.Reload{ConfigFile: m.file, Warnings: append([]string{}, next.Warnings...), Reverted: []api.RateChange{}}
	for _, o := range *m.overrides.Load() {
		if now := rateOf(next, o.Port, o.Meter); now != o.To {
			undone := api.RateChange{Port: o.Port, Meter: o.Meter, From: o.To, To: now}
			result.Reverted = append(result.Reverted, undone)
			logRate(m.log.Warn(), undone).Msg("the file's rate replaces one that was set")
		}
	}
	m.loaded = next
	m.noteOverrides()
	for _, w := range next.Warnings {
		m.log.Warn().Msg(w)
	}
	m.log.Info().Str("config", m.file).Msg("reloaded")
	releaseParser(next)
	return result, nil
}

// releaseParser gives back the memory that reading a large config took, many times that of its tables.
func releaseParser(cfg *config.Config) {
	if len(cfg.Routes)+len(cfg.Labels)+len(cfg.Ingress.Flows) > 10000 {
		go debug.FreeOSMemory()
	}
}

func (m *manager) read() (*config.Config, error) {
	// Opening a pipe could hold up management for ever.
	if info, err := os.Stat(m.file); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file, so it cannot be read again", m.file)
	}
	next, err := config.Load(m.file)
	if err != nil {
		return nil, err
	}
	return next, next.RequireDevices()
}

func (m *manager) setRate(port, meter string, rate uint64) (api.RateSet, error) {
	running := m.node.Config()
	next, err := running.WithRate(port, meter, rate)
	if err != nil {
		return api.RateSet{}, &api.RefusedError{Err: err}
	}
	if err := m.apply(next); err != nil {
		return api.RateSet{}, err
	}
	m.noteOverrides()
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

func (m *manager) apply(next *config.Config) error {
	err := m.node.Apply(next)
	if errors.As(err, new(*config.Error)) {
		return &api.RefusedError{Err: err}
	}
	return err
}

// noteOverrides records where the rates in force differ from the file's.
func (m *manager) noteOverrides() {
	running, overrides := m.node.Config(), []api.RateChange{}
	for i := range running.Ports {
		port := running.Ports[i].Name
		for _, meter := range config.RateNames {
			if from, to := rateOf(m.loaded, port, meter), rateOf(running, port, meter); from != to {
				overrides = append(overrides, api.RateChange{Port: port, Meter: meter, From: from, To: to})
			}
		}
	}
	m.overrides.Store(&overrides)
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
