package offline

import "pcnd/internal/base/flow"

// SendProbe is the decision point's call for a probe. The probe leaves with the next timer.
func (o *Node) SendProbe(aggregate int, key flow.Key) bool {
	return o.engine.Edge.Ingress(o.engine.Current()).Probe(aggregate, key)
}
