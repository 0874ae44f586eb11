/* Packets that belong to one link, which no route takes off a wire. */
#pragma once

#include "internal/fastpath/burst/burst.h"

static inline bool ipv4_link_local(const uint8_t *addr)
{
	return load_be16(addr) == 0xa9fe;
}

static inline bool ipv6_link_local(const uint8_t *addr)
{
	return (load_be16(addr) & 0xffc0) == 0xfe80;
}

/* Packet i is IP. */
bool scope_is_link(const struct burst *b, unsigned i);

struct flow_key;

/* Reports whether a flow is of a protocol that neighbouring routers speak over one hop. */
bool scope_is_routing_protocol(const struct flow_key *key);
