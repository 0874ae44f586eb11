/* An entry's several paths, among which a flow's hash chooses (RFC 2992). */
#pragma once

#include <stdint.h>

#define PATHS_MAX 16

/* The paths divide the values of a hash's top bits among them, by weight. */
#define SHARE_BITS 15

struct paths {
	int16_t last[PATHS_MAX]; /* the highest value that each takes, or that any does */
	uint32_t actions[PATHS_MAX];
	uint8_t ports[PATHS_MAX]; /* the actions' own, known a load sooner */
	uint8_t unused[16];	  /* makes the size a power of two */
};

/* What outlives the versions. */
struct route_state {
	uint64_t down; /* a bit for each port whose link is down; changes under the workers */
	uint32_t seed; /* of the hash, so that the next node chooses otherwise */
};
