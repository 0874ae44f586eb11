package daemon

import (
	"errors"
	"time"

	"github.com/rs/zerolog"

	"pcnd/dataplane"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/calls"
	"pcnd/internal/control/state"
	"pcnd/internal/daemon/api"
)

// openNode starts the node with the flows and calls of its state file, if it has one. The file comes
// first, so that a refusal touches no device; closeState is for after the node has closed.
func openNode(cfg *config.Config, peers calls.Peers, log zerolog.Logger) (node *dataplane.Node, table *calls.Table, closeState func() error, err error) {
	var file *state.File
	var flows []state.Flow
	closeState = func() error { return nil }
	if cfg.Ingress.StateFile != "" {
		if file, flows, err = state.Open(cfg.Ingress.StateFile, cfg.Ingress.MaxFlows, log); errors.As(err, new(*state.MismatchError)) {
			err = &api.RefusedError{Err: err} // as for a wrong config, starting again will not help
		}
		if err != nil {
			return nil, nil, nil, err
		}
		closeState = file.Close
	}
	node, err = dataplane.OpenPrepared(cfg, log, func(c *admission.Controller) error {
		if table = calls.New(cfg, c, peers, log); file == nil {
			return nil
		}
		err := errors.Join(c.Restore(time.Now(), file, flows), c.RestoreReservations(time.Now(), file), table.Restore(file))
		if err != nil {
			return &api.RefusedError{Err: err}
		}
		return nil
	})
	if err != nil {
		return nil, nil, nil, errors.Join(err, closeState())
	}
	return node, table, closeState, nil
}
