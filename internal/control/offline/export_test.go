package offline

import (
	"pcnd/internal/control/engine"
	"pcnd/internal/fastpath/route"
)

func (o *Node) Engine() *engine.Engine { return o.engine }

func (o *Node) Change(changes ...route.Change) error {
	defer o.loadVersion()
	return o.engine.Change(changes...)
}
