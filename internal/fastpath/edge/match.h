/* Flow classification at the ingress. */
#pragma once

#include "edge.h"

struct matches {
	mask_t found;
	mask_t portless; /* later fragments whose ports are not known */
	struct flow *flow[BURST_MAX];
	struct flow_key key[BURST_MAX];
};

/* Finds the flow of each IP packet in mask: a signalled or implicit one, else a standing one. */
void edge_match(const struct burst *b, mask_t mask, const struct edge_table *t,
		struct edge_worker *w, struct matches *m);
