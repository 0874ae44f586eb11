/* A neighbour on a routed port, as the routes and labels that lead to it share it. */
#pragma once

#include "internal/fastpath/burst/headers.h"

struct neighbour_key {
	uint8_t addr[16]; /* an IPv4 address takes the first four bytes */
	uint16_t vlan;
	uint8_t port;
	bool v6;
};

/* The neighbour table's data is held in the pointer, so that a reader never follows one. */
union neighbour_data {
	void *pointer;
	struct {
		uint8_t mac[RTE_ETHER_ADDR_LEN];
		rte_be16_t tpid; /* of its VLAN's tag */
	};
};

struct nexthop {
	struct link_header header; /* changes under the workers; its MAC is zero while unknown */
	uint32_t mtu;
	uint32_t l2_len; /* of the header with its EtherType */
	struct neighbour_key
		key; /* without an address, each packet's destination is the neighbour */
};

static inline struct link_header nexthop_header(const struct nexthop *n)
{
	return (struct link_header){__atomic_load_n(&n->header.head, __ATOMIC_ACQUIRE),
				    __atomic_load_n(&n->header.tail, __ATOMIC_RELAXED)};
}

static inline bool link_header_is_resolved(struct link_header h)
{
	return h.head & RTE_BE64(0xffffffffffff0000);
}
