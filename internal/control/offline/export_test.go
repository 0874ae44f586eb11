package offline

import "pcnd/internal/control/engine"

func (o *Node) Engine() *engine.Engine { return o.engine }
