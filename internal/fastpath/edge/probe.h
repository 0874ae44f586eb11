/* Probes: the PCN packets that an ingress makes to test a path (RFC 5559 A.1). */
#pragma once

#include <netinet/in.h>

#include <rte_udp.h>

#include "internal/fastpath/burst/burst.h"

/* A probe is UDP from and to the discard port. Over IPv4 its text just fills the smallest frame. */
#define EDGE_PROBE_PORT 9
#define EDGE_PROBE_TEXT "pcnd probe RFC5559"

enum {
	EDGE_PROBE_UDP_LEN = sizeof(struct rte_udp_hdr) + sizeof(EDGE_PROBE_TEXT) - 1,
	/* Under a label a packet's length includes any trailer. */
	EDGE_PROBE_OCTETS_MAX = IPV6_LEN + EDGE_PROBE_UDP_LEN + 32,
};

/* How a recent packet came from outside. A probe must come the same way to follow it. */
struct link_sample {
	uint64_t time;
	uint32_t version; /* 0 before the first sample, and odd while the worker changes the rest */
	uint8_t port;
	uint8_t tags_len;
	uint8_t dst[RTE_ETHER_ADDR_LEN];
	uint8_t tags[TAGS_MAX * TAG_LEN];
	bool coloured;
};

/* The protocol and ports of the call that a probe stands for. */
struct probe_call {
	uint16_t src_port, dst_port;
	uint8_t proto;
	bool v6;
};

/*
 * Exchanges them with those of the probe that ends m. Under its call's, a probe takes the call's
 * path, and gets its entropy label.
 */
void edge_probe_exchange(struct rte_mbuf *m, struct probe_call *call);

/* Reports whether packet i is a probe, bare or under labels. */
bool edge_is_probe(const struct burst *b, unsigned i);

/* Copies a sample that a worker may be changing. Returns false if there is none. */
bool link_sample_read(const struct link_sample *from, struct link_sample *to);
