/* A packet's 5-tuple. */
#pragma once

#include <netinet/in.h>
#include <stddef.h>

#include <rte_hash_crc.h>

#include "internal/fastpath/burst/headers.h"

/* An IPv4 address takes the first four bytes, and the rest is zero. */
struct flow_key {
	uint8_t src[16], dst[16];
	uint16_t src_port, dst_port; /* 0 where the packet shows none */
	uint8_t proto;
	bool v6;
	uint16_t kind; /* 0, but in a table of filters */
};

static inline uint32_t crc_word(uint32_t crc, uint64_t word)
{
#ifdef __SSE4_2__ /* rte_hash_crc would ask what the CPU has for every word */
	return __builtin_ia32_crc32di(crc, word);
#else
	return rte_hash_crc_8byte(word, crc);
#endif
}

/* All of a key but its addresses. */
static inline uint64_t flow_key_rest(const struct flow_key *key)
{
	return load64((const uint8_t *)key + offsetof(struct flow_key, src_port));
}

/* flow_hash, from the parts of an IPv4 key. */
static inline uint32_t flow_hash_ipv4(uint64_t rest, uint32_t src, uint32_t dst)
{
	return crc_word(crc_word(0, rest), (uint64_t)dst << 32 | src);
}

static inline uint32_t flow_hash(const struct flow_key *key)
{
	if (!key->v6)
		return flow_hash_ipv4(flow_key_rest(key), load32(key->src), load32(key->dst));
	uint32_t hash = crc_word(0, flow_key_rest(key));
	hash = crc_word(crc_word(hash, load64(key->src)), load64(key->src + 8));
	return crc_word(crc_word(hash, load64(key->dst)), load64(key->dst + 8));
}

enum fragment {
	NOT_FRAGMENT,
	FIRST_FRAGMENT,
	LATER_FRAGMENT
};

struct flow_parse {
	enum fragment fragment;
	uint32_t datagram; /* the identification of a fragment */
	unsigned l4;	   /* the offset of the upper-layer header */
};

#define EXTENSION_HEADERS_MAX 8

/* Walks IPv6 extension headers as far as they lie in len bytes, and returns the protocol. */
static inline uint8_t ipv6_upper_layer(const uint8_t *ip, unsigned len, struct flow_parse *p)
{
	uint8_t next = ip[IPV6_NEXT];
	p->l4 = IPV6_LEN;
	for (unsigned k = 0; k < EXTENSION_HEADERS_MAX && p->l4 + 8 <= len; k++) {
		const uint8_t *h = ip + p->l4;
		if (next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING || next == IPPROTO_DSTOPTS) {
			p->l4 += (h[1] + 1) * 8;
		} else if (next == IPPROTO_AH) {
			p->l4 += (h[1] + 2) * 4;
		} else if (next == IPPROTO_FRAGMENT) {
			const unsigned offset = load_be16(h + 2) >> 3, more = h[3] & 1;
			p->l4 += 8;
			/* RFC 8200 4.5: with neither, the packet is whole. */
			if (offset || more) {
				p->datagram = load32(h + 4);
				p->fragment = offset ? LATER_FRAGMENT : FIRST_FRAGMENT;
			}
			if (offset)
				return h[0];
		} else {
			break;
		}
		next = h[0];
	}
	return next;
}

static inline bool proto_has_ports(uint8_t proto)
{
	return proto == IPPROTO_UDP || proto == IPPROTO_TCP || proto == IPPROTO_SCTP ||
	       proto == IPPROTO_DCCP || proto == IPPROTO_UDPLITE;
}

/* Reads the key of the IP packet in len bytes. A later fragment's payload is never ports. */
static inline struct flow_parse classify_flow(const uint8_t *ip, bool v6, unsigned len,
					      struct flow_key *key)
{
	struct flow_parse p = {0};
	*key = (struct flow_key){.v6 = v6};
	if (v6) {
		memcpy(key->src, ip + IPV6_SRC, 16);
		memcpy(key->dst, ip + IPV6_DST, 16);
		key->proto = ipv6_upper_layer(ip, len, &p);
	} else {
		memcpy(key->src, ip + IPV4_SRC, 4);
		memcpy(key->dst, ip + IPV4_DST, 4);
		key->proto = ip[IPV4_PROTO];
		p.l4 = ipv4_header_len(ip);
		uint16_t fragment = load_be16(ip + IPV4_FRAGMENT);
		if (fragment & (RTE_IPV4_HDR_OFFSET_MASK | RTE_IPV4_HDR_MF_FLAG)) {
			p.datagram = load16(ip + 4);
			p.fragment = fragment & RTE_IPV4_HDR_OFFSET_MASK ? LATER_FRAGMENT
									 : FIRST_FRAGMENT;
		}
	}
	if (p.fragment != LATER_FRAGMENT && p.l4 + 4 <= len && proto_has_ports(key->proto)) {
		key->src_port = load_be16(ip + p.l4);
		key->dst_port = load_be16(ip + p.l4 + 2);
	}
	return p;
}
