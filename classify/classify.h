/* Parses a burst. Only the bytes count: a device's packet type is never read. */
#pragma once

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

/* Sets l3, len, ds and the ipv4, ipv6 and mpls masks, and returns the burst's bytes. */
typedef uint32_t classify_fn(struct burst *b, const struct tcmap *map);
classify_fn classify_portable, classify_avx2, classify_avx512;

/* The scalar path, for any one packet. Its bit in the masks must be clear. */
void classify_one(struct burst *b, unsigned i, const struct tcmap *map);

/* The frames in mask showed no IP header or label. Counts those that may hide one. */
void classify_count_unparsed(const struct burst *b, mask_t mask, struct count *count);

/* The vector paths take whole, untagged frames with room for the longest fixed header. */
#define CLASSIFY_VECTOR_MIN (ETH_LEN + IPV6_LEN)

/* Gives the scalar path what a vector path left, and returns those packets' bytes. */
static inline uint32_t classify_rest(struct burst *b, const struct tcmap *map)
{
	uint32_t bytes = 0;
	FOR_EACH (i, b->live & ~(b->ipv4 | b->ipv6 | b->mpls)) {
		classify_one(b, i, map);
		bytes += b->len[i];
	}
	return bytes;
}
