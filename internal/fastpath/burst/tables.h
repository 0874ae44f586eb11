/* What a stage is given. */
#pragma once

#include "burst.h"

#define AS_TABLE(id, name, text) const struct name##_table *name;

/* Packets a second, by which the shares of the way to Linux are measured. */
#define HOST_RATE 10000

/* One published version. Workers only read it; unchanged parts are shared between versions. */
struct tables {
	STAGES(AS_TABLE, AS_TABLE, SKIP) /* first, as Go sets them by number; NULL for none */
	struct trace *trace, *capture;	 /* or NULL */
	uint64_t punt_interval;		 /* ticks between punts of one kind from one port */
	uint64_t host_interval;		 /* the same at HOST_RATE; 0 if no port has a host */
	struct port ports[PORTS_MAX];
};

/*
 * A stage works on the live packets of a burst. It returns false if it had nothing to do, and a
 * trace then leaves it out.
 */
#define AS_PROTOTYPE(id, name, text) bool name##_stage(struct burst *b, const struct tables *t);
STAGES(AS_PROTOTYPE, SKIP, SKIP)

/* For a stage that is often idle: its header may hold the test for that, which saves a call. */
#define INLINE_STAGE extern inline __attribute__((gnu_inline, always_inline))
