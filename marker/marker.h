/* Meters what leaves by each port, and marks it. */
#pragma once

#include "classify/classify.h"
#include "internal/fastpath/burst/bucket.h"
#include "internal/fastpath/burst/lock.h"

enum encoding {
	ENCODING_3IN1,
	ENCODING_BASELINE
};
enum marking {
	MARKING_BOTH,
	MARKING_THRESHOLD,
	MARKING_EXCESS
};

/* One encoding in one marking mode. */
struct marker_rules {
	uint8_t on_threshold[4]; /* the ECN field out, by the field in */
	uint8_t on_excess[4];	 /* takes precedence */
	uint8_t unexpected;	 /* a codepoint that raises the alarm, or NOT_PCN */
	uint8_t alarm;
};

const struct marker_rules *marker_rules_for(enum encoding encoding, enum marking marking);

/* A link's two buckets: one cache line, which all workers share. */
struct meter_state {
	struct bucket threshold, excess;
	struct lock lock; /* guards both; taken once a burst */
} __rte_cache_aligned;

_Static_assert(sizeof(struct meter_state) == RTE_CACHE_LINE_SIZE, "a meter moves as one line");

void meter_init(struct meter_state *state);

struct marker_link {
	struct bucket_config threshold, excess;
	struct meter_state *state;
	uint32_t overhead;
};

struct marker_table {
	struct marker_rules rules;
	uint64_t tokens_per_byte;
	bool shared; /* several workers run */
	struct marker_link links[PORTS_MAX];
};

/* The packets of a burst that leave by one port. */
struct share {
	mask_t mask;
	unsigned port;
	uint32_t bytes; /* set by the meter; of all the packets, PCN or not */
};

/* What the marker did with a burst's shares. */
struct marks {
	mask_t thm, etm;		      /* newly marked; marker_write has yet to write them */
	mask_t pcn, arrived_thm, arrived_etm; /* also of packets in no share */
	mask_t charged;			      /* took tokens from the excess meter */
};

/* A burst's DS bytes as masks: which have one of some DSCPs, and each ECN bit. */
struct ds_bits {
	mask_t dscp, ecn_low, ecn_high;
};

/* Meters and counts each of n shares on its own link. */
typedef void meter_fn(struct burst *b, struct share *shares, unsigned n,
		      const struct marker_table *t, const struct classes *classes,
		      struct marks *marks);
meter_fn meter_portable, meter_avx2, meter_avx512;

/* Writes the new marks of the packets in mask. Labels are written by the given map. */
void marker_write(struct burst *b, mask_t mask, const struct marks *marks, const struct tcmap *map);

/* Returns the excess tokens of packets that were dropped after all (RFC 5670 2.4). */
void marker_refund(const struct burst *b, mask_t dropped, unsigned port,
		   const struct marker_table *t);

/* Raises the alarm for packets that arrived with a codepoint that the domain should not contain. */
void marker_inspect(struct burst *b, mask_t mask, const struct marker_table *t,
		    const struct classes *classes);
