package trace

// dropCauses explains each drop reason. docs/troubleshooting.md adds the remedies.
var dropCauses = map[string]string{
	"tx_full":            "the outgoing device took no more packets",
	"no_buffer":          "there was no free buffer for a copy or a fragment",
	"no_headroom":        "its buffer has no room for the headers to be added",
	"malformed":          "a header is cut short or inconsistent",
	"ttl_expired":        "its TTL or hop limit ran out",
	"too_big":            "it exceeds the outgoing port's mtu, and cannot be fragmented",
	"no_route":           "no route or wire gives it a port to leave by",
	"no_neighbour":       "its next hop did not answer, or it found no room to wait",
	"not_for_us":         "it is for another MAC or VLAN, or multicast, or neither IP, MPLS nor ARP",
	"martian":            "it is from or to an address that is never routed",
	"slow_path_limit":    "more packets are for the node itself than icmp.rate allows",
	"unknown_label":      "its top label has no entry in labels",
	"reserved_label":     "it carries a reserved label that cannot be used there",
	"wrong_payload":      "what lies under the label is not what the entry says",
	"cm_not_ect":         "it carries a congestion mark that the header beneath or beyond cannot",
	"queue_full":         "the port's queue.buffer is full",
	"pcn_queue_full":     "the port's queue.pcn_buffer is full",
	"control_queue_full": "control traffic of its kind, or from its source, has filled its part of the control queue",
	"aqm":                "the queue's delay is over its target, so the AQM signals by dropping",
	"unadmitted":         "it has a PCN codepoint but no admitted flow, and ingress.unadmitted is drop",
	"over_rate":          "its flow sends faster than the rate that it was granted",
	"ecn_capable":        "it is ECN-capable, which ingress.ecn_capable does not let in",
	"tunnel_fragment":    "it is a fragment of a tunnel packet, and the node does not reassemble",
	"stalled":            "a stalled worker holds the outgoing port's queue",
}

// puntCauses explains the punts that are not also drops.
var puntCauses = map[string]string{
	"neighbour_protocol": "it is ARP or neighbour discovery",
	"local":              "it is addressed to this node",
	"unresolved":         "it waits for its next hop's MAC address; see 'pcnd neighbours'",
}
