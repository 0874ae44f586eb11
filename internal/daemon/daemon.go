// Package daemon runs a node from start to stop, and manages it meanwhile.
package daemon

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/daemon/api"
	"pcnd/internal/daemon/monitor"
)

// Options says what to run.
type Options struct {
	Config      *config.Config
	ConfigFile  string           // where Config came from, and what a reload reads
	Credentials *api.Credentials // those that Config names
	Socket      string           // empty means the default socket, if it is free
	Monitor     netip.AddrPort   // if valid, in place of monitor.listen
	Duration    time.Duration
	Reload      <-chan os.Signal
	// Report gets the final counters, before the ports are closed.
	Report  func(stats.Node) error
	Version string
	Log     zerolog.Logger
}

// Run forwards until ctx ends or, unless it is zero, the duration is over.
func Run(ctx context.Context, o Options) error {
	// The listeners come first, so that a second daemon gives up before it touches a device.
	listener, err := listen(o.Socket, o.Log)
	if err != nil {
		return err
	}
	if listener != nil {
		defer func() { _ = listener.Close() }() // for a failed start; otherwise the server closes it
	}
	var tcp net.Listener
	if at := o.Config.API.Listen; at.IsValid() {
		if tcp, err = api.ListenForReports(at); err != nil {
			return fmt.Errorf("%w; choose another api.listen", err)
		}
		defer func() { _ = tcp.Close() }()
	}
	var page net.Listener
	if at := cmp.Or(o.Monitor, o.Config.Monitor.Listen); at.IsValid() {
		if page, err = api.ListenTCP(at); err != nil {
			return fmt.Errorf("%w; choose another monitor.listen or --monitor", err)
		}
		defer func() { _ = page.Close() }()
	}
	var m *manager
	peers := api.NewPeers(func() string { return m.Config().Node }, o.Credentials, o.Log)
	node, calls, closeState, err := openNode(o.Config, peers, o.Log)
	if err != nil {
		return err
	}
	if o.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, o.Duration)
		defer cancel()
	}

	sender := api.NewSender(o.Credentials, o.Log)
	node.OnReport(sender.Send)
	m = newManager(node, calls, o)
	calls.Start()
	mon := monitor.New(monitor.Options{Nodes: []monitor.Node{m.snapshot}, Version: o.Version, Stopping: m.stopped})
	service := &api.Service{
		Backend: m, Admission: node.Admission(), Calls: calls, OpenSession: node.Probe, MonitorRoutes: mon.Routes,
		Run: rand.Text()[:10], Stopping: m.stopped, Log: o.Log,
	}
	ready := o.Log.Info().Str("version", o.Version).Str("config", o.ConfigFile)
	var servers []func() // each stops one
	if listener != nil {
		servers = append(servers, service.Serve(listener))
		ready = ready.Stringer("socket", listener.Addr())
	}
	if tcp != nil {
		servers = append(servers, service.ServeTCP(tcp, o.Credentials))
		ready = ready.Stringer("listen", tcp.Addr())
	}
	if page != nil {
		servers = append(servers, mon.Serve(page, o.Log))
		ready = ready.Str("monitor", "http://"+page.Addr().String())
	}
	ready.Msg("ready")

	notify(o.Log, notifyReady)
	o.Config = nil // so that a reload frees it
	go trimHeap()
	go followHeap(ctx)
	go pingWatchdog(ctx, o.Log, node.Stats)
	m.run(ctx, o.Reload)
	notify(o.Log, notifyStopping)

	calls.Close()
	peers.Close()
	node.Stop()
	sender.Close()
	err = o.Report(m.stats())
	var stopping sync.WaitGroup
	for _, stop := range servers {
		stopping.Go(stop)
	}
	stopping.Wait()
	service.WaitSessions()
	err = errors.Join(err, node.Close(), closeState())
	o.Log.Info().Msg("stopped")
	return err
}

// listen opens the API's socket. Where none was asked for, failing to is only
// a warning and the listener is nil, so that daemons can run side by side.
func listen(socket string, log zerolog.Logger) (net.Listener, error) {
	const remedy = "give this daemon a socket of its own with api.socket or --socket"
	if socket != "" {
		l, err := api.Listen(socket)
		if err != nil {
			return nil, fmt.Errorf("%w; %s", err, remedy)
		}
		return l, nil
	}
	socket = config.DefaultSocket()
	var l net.Listener
	err := api.CheckDirectory(socket)
	if err == nil {
		l, err = api.Listen(socket)
	}
	if err != nil {
		log.Warn().Err(err).Msg("running without the API's socket, so status, set, reload and flow cannot reach this daemon; " + remedy)
	}
	return l, nil
}
