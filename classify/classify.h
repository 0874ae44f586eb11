/* Parses a burst. Only the bytes count: a device's packet type is never read. */
#pragma once

#include "hash.h"
#include "internal/fastpath/burst/simd.h"
#include "internal/fastpath/burst/tables.h"

#define TCMAPS_MAX 256
#define TC_NONE 0xff

/*
 * A domain's or an L-LSP's use of the TC field. Each TC stands for a DS byte: its class's
 * first DSCP, with the ECN field that means the same. Not-CM is ECT(0), CM is CE, and a
 * class without marks is Not-ECT. Later stages thus treat labels and IP headers alike.
 */
struct tcmap {
	uint8_t ds_of_tc[8];
	uint8_t tc_of_ds[256];
	uint8_t cm_of_tc[8]; /* what congestion makes of a TC, or TC_NONE */
	uint8_t l4s_tcs;     /* a bit for each TC of an L4S pair */
};

/* The DSCPs with a meaning to PCN. */
struct classes {
	uint64_t pcn;
	uint64_t competing;
};

struct classify_table {
	struct classes classes;
	bool llsps;			 /* some entry is an L-LSP */
	struct tcmap tcmaps[TCMAPS_MAX]; /* the domains', then the L-LSPs' */
};

/* RFC 5670 2.1. */
static inline bool ds_is_pcn(const struct classes *c, uint8_t ds)
{
	return ds_in(c->pcn, ds) && (ds & ECN_MASK) != NOT_PCN;
}

/*
 * A regular packet is one that vector code can check: unicast in one segment, with at most one tag,
 * of IPv4 without options, IPv6 other than ICMPv6, or MPLS. On a routed port it is for the node's
 * MAC and VLAN. It is long enough for its ports, or for those of IPv4 under one label. What a
 * plain pop exposes stays regular.
 */
#define REGULAR_MIN (LINK_HEADER_MAX + LABEL_LEN + IPV4_LEN + PORTS_LEN)

/* A packet is large if so many bytes more would take it past the least MTU. */
#define GROWTH_MAX 16

/* One variant of the vector code. */
struct classifier {
	/*
	 * Sets l3, the lengths, ds and the ipv4, ipv6 and mpls masks, and returns the burst's
	 * bytes. Given the least MTU, it also finds the regular and the large packets.
	 */
	uint32_t (*parse)(struct burst *b, const struct tcmap *map, uint32_t mtu);
	/* Returns IP packets in mask that pass a router's checks, or those of a wire's scope. */
	mask_t (*screen)(const struct burst *b, mask_t mask);
	/* Hashes the flow of each packet in mask, which is IP or has IP under its labels. */
	void (*hash)(const struct burst *b, mask_t mask, uint32_t seed, uint32_t *hashes);
};
extern const struct classifier classifier_portable, classifier_avx2, classifier_avx512;

/* The scalar path, for any one packet. Its bit in the masks must be clear. */
void classify_one(struct burst *b, unsigned i, const struct tcmap *map);

/* The frames in mask showed no IP header or label. Counts those that may hide one. */
void classify_count_unparsed(const struct burst *b, mask_t mask, struct count *count);
