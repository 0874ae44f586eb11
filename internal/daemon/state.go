package daemon

import (
	"errors"
	"time"

	"github.com/rs/zerolog"

	"pcnd/dataplane"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/state"
	"pcnd/internal/daemon/api"
)

// openNode starts the node with the flows of its state file, if it has one. The file comes
// first, so that a refusal touches no device; closeState is for after the node has closed.
func openNode(cfg *config.Config, log zerolog.Logger) (node *dataplane.Node, closeState func() error, err error) {
	if cfg.Ingress.StateFile == "" {
		node, err = dataplane.Open(cfg, log)
		return node, func() error { return nil }, err
	}
	file, flows, err := state.Open(cfg.Ingress.StateFile, cfg.Ingress.MaxFlows, log)
	if errors.As(err, new(*state.MismatchError)) {
		err = &api.RefusedError{Err: err} // as for a wrong config, starting again will not help
	}
	if err != nil {
		return nil, nil, err
	}
	node, err = dataplane.OpenPrepared(cfg, log, func(c *admission.Controller) error { return c.Restore(time.Now(), file, flows) })
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return node, file.Close, nil
}
