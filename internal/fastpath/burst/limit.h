/* A limit on how often a worker troubles Go. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* How many events may come at once after a quiet time. */
#define LIMIT_ALLOWANCE 64

static inline bool within_allowance(uint64_t *next, uint64_t now, uint64_t interval,
				    unsigned allowance)
{
	uint64_t due = *next > now ? *next : now;
	if (due - now >= allowance * interval)
		return false;
	*next = due + interval;
	return true;
}

static inline bool within_rate(uint64_t *next, uint64_t now, uint64_t interval)
{
	return within_allowance(next, now, interval, LIMIT_ALLOWANCE);
}
