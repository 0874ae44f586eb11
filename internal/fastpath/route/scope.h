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

/* By a header byte's value: 1 if a packet with it may be link-scoped. */
struct scope_hints {
	uint8_t ipv4[256], ipv6[256]; /* an address's first byte */
	uint8_t ttl[256];
	uint8_t next_header[256];
};
extern const struct scope_hints scope_hints;

/* A quick test, whose result is odd for every link-scoped packet and for few others. */
static inline uint8_t scope_hint(const uint8_t *frame, const uint8_t *ip, bool v6)
{
	const struct scope_hints *h = &scope_hints;
	if (v6)
		return frame[0] | h->ipv6[ip[IPV6_SRC]] | h->ipv6[ip[IPV6_DST]] |
		       h->ttl[ip[IPV6_HOPS]] | h->next_header[ip[IPV6_NEXT]];
	return frame[0] | h->ipv4[ip[IPV4_SRC]] | h->ipv4[ip[IPV4_DST]] | h->ttl[ip[IPV4_TTL]];
}
