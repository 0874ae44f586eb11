/* A worker's counters. The worker alone writes them; Go sums them on read. */
#pragma once

#include <stdint.h>

#include "internal/fastpath/stage/alarms.h"
#include "internal/fastpath/stage/stages.h"

#define PORTS_MAX 64

struct count {
	uint64_t packets;
	uint64_t bytes;
};

static inline void count_add(struct count *c, uint64_t packets, uint64_t bytes)
{
	c->packets += packets;
	c->bytes += bytes;
}

struct port_counters {
	struct count rx, tx;
	struct count nm, thm, etm; /* by state after the marker */
	struct count marked_thm, marked_etm;
	struct count competing;
	struct count unparsed;
	uint64_t tx_full;	      /* this port's part of those drops */
	uint64_t alarms[ALARM_COUNT]; /* each under the port that it is about */
};

struct counters {
	uint64_t polls, bursts;
	uint64_t generated, consumed;
	uint64_t drops[DROP_COUNT];
	struct port_counters ports[PORTS_MAX];
};
