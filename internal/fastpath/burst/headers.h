/* Fields of Ethernet, IP and MPLS headers, at any alignment. Callers check lengths. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include <rte_branch_prediction.h>
#include <rte_byteorder.h>
#include <rte_ether.h>
#include <rte_ip.h>

enum {
	ETH_LEN = 14,
	ETH_MACS_LEN = 12,
	TAG_LEN = 4,
	TAGS_MAX = 3,
	PPPOE_LEN = 6,
	PPP_LEN = 2,
	L2_MAX = ETH_LEN + TAGS_MAX * TAG_LEN + PPPOE_LEN + PPP_LEN,
	LABEL_LEN = 4,
	IPV4_LEN = 20,
	IPV6_LEN = 40,
	PORTS_LEN = 4,
};

enum {
	ETHER_TYPE_MIN = 0x0600, /* less is a length, and LLC follows */
	ETHER_TYPE_JUMBO_LLC = 0x8870,
};

enum {
	IPV4_TOTAL = 2,
	IPV4_FRAGMENT = 6,
	IPV4_TTL = 8,
	IPV4_PROTO = 9
};
enum {
	IPV4_CHECKSUM = 10,
	IPV4_SRC = 12,
	IPV4_DST = 16
};
enum {
	IPV6_PAYLOAD = 4,
	IPV6_NEXT = 6,
	IPV6_HOPS = 7,
	IPV6_SRC = 8,
	IPV6_DST = 24
};

/* The ECN field, by the names of RFC 3168 and of RFC 6660. */
enum {
	NOT_ECT = 0,
	ECT1 = 1,
	ECT0 = 2,
	CE = 3,
	ECN_MASK = 3
};
enum {
	NOT_PCN = 0,
	THM = 1,
	NM = 2,
	ETM = 3
};

/* A label stack entry in host order (RFC 3032 2.1). */
enum {
	LABEL_SHIFT = 12,
	LABEL_TC_SHIFT = 9,
	LABEL_BOTTOM = 0x100
};

/* The reserved labels. */
enum {
	LABEL_IPV4_NULL = 0,
	LABEL_ROUTER_ALERT = 1,
	LABEL_IPV6_NULL = 2,
	LABEL_ELI = 7,
	LABEL_UNRESERVED = 16,
};

#define DEFINE_LOAD_STORE(bits) \
	static inline uint##bits##_t load##bits(const uint8_t *p) \
	{ \
		uint##bits##_t v; \
		memcpy(&v, p, sizeof(v)); \
		return v; \
	} \
	static inline void store##bits(uint8_t *p, uint##bits##_t v) \
	{ \
		memcpy(p, &v, sizeof(v)); \
	}
DEFINE_LOAD_STORE(16)
DEFINE_LOAD_STORE(32)
DEFINE_LOAD_STORE(64)

static inline uint16_t load_be16(const uint8_t *p)
{
	return rte_be_to_cpu_16(load16(p));
}

static inline uint32_t load_be32(const uint8_t *p)
{
	return rte_be_to_cpu_32(load32(p));
}

static inline void store_be16(uint8_t *p, uint16_t v)
{
	store16(p, rte_cpu_to_be_16(v));
}

static inline void store_be32(uint8_t *p, uint32_t v)
{
	store32(p, rte_cpu_to_be_32(v));
}

static inline bool is_tag(uint16_t ether_type)
{
	return ether_type == RTE_ETHER_TYPE_VLAN || ether_type == RTE_ETHER_TYPE_QINQ ||
	       ether_type == RTE_ETHER_TYPE_QINQ1;
}

/* An Ethernet header with at most one tag, less its EtherType. Without a tag the words overlap. */
struct link_header {
	uint64_t head, tail; /* its first eight bytes, and its last eight */
};

#define LINK_HEADER_MAX (ETH_LEN + TAG_LEN)

static inline struct link_header link_header_read(const uint8_t *l3, size_t l2_len)
{
	return (struct link_header){load64(l3 - l2_len), load64(l3 - 2 - sizeof(uint64_t))};
}

/* head goes last, so it alone gives the destination. */
static inline void link_header_write(uint8_t *l3, size_t l2_len, struct link_header h)
{
	store64(l3 - 2 - sizeof(uint64_t), h.tail);
	store64(l3 - l2_len, h.head);
}

static inline unsigned label_tc(const uint8_t *label)
{
	return label[2] >> 1 & 7;
}

static inline void label_set_tc(uint8_t *label, unsigned tc)
{
	label[2] = (label[2] & 0xf1) | tc << 1;
}

static inline bool label_is_bottom(const uint8_t *label)
{
	return label[2] & 1;
}

static inline unsigned ipv4_header_len(const uint8_t *ip)
{
	return (ip[0] & 0xf) * 4;
}

/* Returns 4 or 6 if a whole IP header lies in the len bytes at p, else 0. */
static inline unsigned ip_version(const uint8_t *p, unsigned len)
{
	if (len < IPV4_LEN)
		return 0;
	if (p[0] >> 4 == 4)
		return ipv4_header_len(p) >= IPV4_LEN && ipv4_header_len(p) <= len ? 4 : 0;
	return p[0] >> 4 == 6 && len >= IPV6_LEN ? 6 : 0;
}

/* The length that an IP header claims for its packet. */
static inline unsigned ip_len(const uint8_t *ip, bool v6)
{
	return v6 ? IPV6_LEN + (load_be32(ip + IPV6_PAYLOAD) >> 16) : load_be32(ip) & 0xffff;
}

/* Reports whether the header's checksum is right and its packet lies in len bytes. */
static inline bool ip_is_valid(const uint8_t *ip, bool v6, unsigned len)
{
	if (ip_len(ip, v6) > len)
		return false;
	return v6 || (ip_len(ip, false) >= ipv4_header_len(ip) &&
		      rte_raw_cksum(ip, ipv4_header_len(ip)) == 0xffff);
}

static inline void ipv4_set_checksum(uint8_t *ip)
{
	store16(ip + IPV4_CHECKSUM, 0);
	store16(ip + IPV4_CHECKSUM, ~rte_raw_cksum(ip, ipv4_header_len(ip)));
}

/*
 * RFC 1624 equation 3, for a word that grew by delta, in either byte order. A wrong checksum stays
 * wrong. Adding to the checksum's complement is subtracting from it, with an end-around borrow.
 */
static inline uint16_t checksum_adjust(uint16_t checksum, int delta)
{
	int32_t difference = checksum - (delta > 0 ? delta : 0xffff + delta);
	return difference + (difference >> 16);
}

static inline void ipv4_set_word(uint8_t *ip, unsigned offset, uint16_t word)
{
	uint16_t checksum = checksum_adjust(load16(ip + IPV4_CHECKSUM), word - load16(ip + offset));
	store16(ip + offset, word);
	store16(ip + IPV4_CHECKSUM, checksum);
}

/* Takes so much off a TTL, which stays within its range, and returns the rest. */
static __rte_always_inline uint8_t ipv4_lower_ttl(uint8_t *ip, int64_t by)
{
	/* TTL, protocol and checksum are one little-endian word. The checksum seldom wraps round.
	 */
	const uint64_t word = load32(ip + IPV4_TTL) + by * 0xffff;
	if (likely(word < 0xffff0000))
		store32(ip + IPV4_TTL, word);
	else if (by != 0)
		ipv4_set_word(ip, IPV4_TTL, word);
	return word;
}

static inline uint16_t word_of(uint8_t first, uint8_t second)
{
	return first * RTE_BE16(0x100) | second * RTE_BE16(1);
}

/* The DS byte is the DSCP and the ECN field together. */
static inline uint8_t ip_ds(const uint8_t *ip, bool v6)
{
	return v6 ? load_be16(ip) >> 4 : ip[1];
}

static inline void ip_set_ds(uint8_t *ip, bool v6, uint8_t ds)
{
	if (v6)
		store_be16(ip, (load_be16(ip) & 0xf00f) | ds << 4);
	else if (ip[1] != ds)
		ipv4_set_word(ip, 0, word_of(ip[0], ds));
}

static inline uint8_t ip_ttl(const uint8_t *ip, bool v6)
{
	return ip[v6 ? IPV6_HOPS : IPV4_TTL];
}

static inline void ip_set_ttl(uint8_t *ip, bool v6, uint8_t ttl)
{
	if (v6)
		ip[IPV6_HOPS] = ttl;
	else
		ipv4_lower_ttl(ip, (int64_t)ip[IPV4_TTL] - ttl);
}

static inline uint8_t ds_with_ecn(uint8_t ds, unsigned ecn)
{
	return (ds & ~ECN_MASK) | ecn;
}

/* A DSCP set holds DSCP n in bit n. */
static inline bool ds_in(uint64_t dscps, uint8_t ds)
{
	return dscps >> (ds >> 2) & 1;
}
