/* A libFuzzer target for the packet path. docs/testing.md says how to run it. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "internal/fastpath/burst/ring.h"
#include "internal/fastpath/pipeline/slow.h"

#define REQUIRE(condition) \
	do { \
		if (!(condition)) { \
			fprintf(stderr, "%s:%d: broken: %s\n", __FILE__, __LINE__, #condition); \
			abort(); \
		} \
	} while (0)

/* What an input chooses. All but the last shape the config. */
/* clang-format off */
#define OPTIONS(X) \
	X(edge) X(two_domains) X(baseline) X(shared) X(threshold_only) X(excess_only) X(drop_ce) \
	X(drop_ecn) X(drop_unadmitted) X(police_not_pcn) X(drop_over_rate) X(implicit) X(no_aqm) \
	X(no_l4s) X(flow_aware) X(hosts) X(traced)
/* clang-format on */
#define AS_BIT(name) uint8_t name : 1;

/* An input is these options, then any number of arrivals, each followed by its bytes. */
struct options {
	OPTIONS(AS_BIT)
	uint8_t failing_mbuf; /* the allocation that fails, from 1 */
	uint8_t full_after;   /* how many packets the devices take, or 0 for all */
};

struct arrival {
	uint8_t port : 3;
	uint8_t joins : 1;    /* the burst before it, whatever its port */
	uint8_t mend : 1;     /* IP lengths and checksums, which mutation would never get right */
	uint8_t injected : 3; /* unless 0 it comes from Go, and this is one more than its enum
				 inject */
	uint8_t cramped : 1;  /* it has next to no headroom */
	uint8_t copies : 6;   /* beyond the first */
	uint8_t shrinks : 1;  /* each copy is a byte shorter */
	uint8_t pause;	      /* before it; squared, in units of 10 us */
	uint8_t split;	      /* the length of its first segment, in fours, or 0 */
	uint8_t padding;      /* zeros after its bytes, in forties */
	uint8_t len[2];	      /* big-endian */
};

/* The ports of compiler/node.yaml. */
enum {
	WEST, /* a wire to EAST */
	EAST,
	CORE,	  /* routed, with a small MTU */
	SHAPED,	  /* routed, with a queue */
	ACCESS,	  /* outside, and a wire to INWARD */
	INWARD,	  /* with a queue */
	GATEWAY,  /* outside, and routed */
	CUSTOMER, /* a pseudowire's attachment circuit */
	PORT_COUNT
};

/* The labels with an entry: swaps first, then pops. Route n is 10.n.0.0/16 and 20nn::/16. */
enum {
	FIRST_POP = 24,
	LABEL_COUNT = 40,
	ROUTE_COUNT = 16
};

/* In every TC map, a PCN packet's TC is TC_PCN plus its ECN field; EXP has none. */
enum {
	DSCP_PCN = 46,
	TC_PCN = 4
};

/* node.c */
void node_compile(const struct options *o);
struct tables node_open(void);
void node_close(void);

/* mbufs.c: each mbuf is an allocation of its own, so that ASan knows its bounds and lifetime. */
void mbufs_create(void);
void mbufs_fail_at(unsigned allocation);
unsigned mbufs_in_use(void);
struct rte_mempool *mbufs_pool(void);
struct rte_mbuf *mbufs_frame(const struct arrival *a, const uint8_t *frame, unsigned len);

/* What is known of a packet from its arrival. Its copies and fragments inherit it. */
struct origin {
	uint8_t known, port;
	uint8_t ecn;	 /* of its outermost header, or NOT_PCN if that is not PCN */
	bool may_expose; /* that header may be taken off */
};

static inline struct origin *origin_of(struct rte_mbuf *m)
{
	return (struct origin *)m->dynfield1;
}

/* frames.c: reads frames without the code under test. */
struct origin frame_origin(const uint8_t *frame, unsigned len, unsigned port, bool baseline);
void frame_mend(uint8_t *frame, unsigned len);

/* trace.c: a trace and a capture, whose events are checked and thrown away. */
void traces_open(struct tables *t);
void traces_drain(void);

/* seeds.c */
void seeds_write(const char *folder);
