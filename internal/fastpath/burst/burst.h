/* A burst: packets from one port at one time, with their facts in parallel arrays. */
#pragma once

#include <rte_branch_prediction.h>
#include <rte_mbuf.h>
#include <rte_vect.h>

#include "counters.h"
#include "headers.h"
#include "port.h"

/* One bit for each packet, so that a stage selects packets with plain logic. */
typedef uint64_t mask_t;
#define BURST_MAX 64
#define BIT(i) ((mask_t)1 << (i))

/* Vector code reads the mbuf array in whole groups, so the array is padded to one. */
#define BURST_GROUP 16

/* Stages look this far into a frame; classify makes those bytes contiguous. */
#define HEADERS_MAX 512

/* The place of the lowest bit, of which there is one. */
static __rte_always_inline size_t mask_first(mask_t mask)
{
#ifdef __x86_64__ /* the builtin adds three instructions to every turn of every loop */
	size_t first;
	__asm__("rep bsf %1, %0" : "=r"(first) : "r"(mask) : "cc");
	if (first >= BURST_MAX)
		__builtin_unreachable();
	return first;
#else
	return __builtin_ctzll(mask);
#endif
}

#define FOR_EACH(i, mask) \
	for (mask_t left_##i = (mask), i; left_##i && (i = mask_first(left_##i), true); \
	     left_##i &= left_##i - 1)

/* BIT(i) within FOR_EACH, in fewer instructions. */
#define THIS_BIT(i) (left_##i & -left_##i)

/* Why a packet goes to the slow path. */
enum punt {
	PUNT_NEIGHBOUR,	 /* ARP or neighbour discovery */
	PUNT_LOCAL,	 /* addressed to the node */
	PUNT_HOST,	 /* either of those, on a port that Linux answers for */
	PUNT_UNRESOLVED, /* ready to leave but for its destination MAC */
	PUNT_EXPIRED,	 /* this and the rest are dropped, and may earn an ICMP error */
	PUNT_TOO_BIG,
	PUNT_NO_ROUTE,
	PUNT_COUNT,
};

struct action;
struct classifier;

struct burst {
	uint8_t *l3[BURST_MAX] __rte_cache_aligned; /* the top label or the IP header */
	uint32_t len[BURST_MAX];		    /* the whole frame's */
	uint32_t l2_len[BURST_MAX]; /* of the Ethernet header, its tags and any PPPoE */
	uint32_t hash[BURST_MAX];   /* of the flow; kept only where a path is chosen */
	uint8_t ds[BURST_MAX];	    /* the DS byte at l3, or the one that its TC stands for */
	uint8_t out[BURST_MAX];	    /* the port to leave by */

	struct rte_mbuf **mbuf;
	const struct classifier *classifier;
	struct counters *counters;
	struct edge_worker *edge;
	const struct port *ports;
	uint64_t now;
	unsigned n;
	uint16_t trace; /* the id of a burst that is one traced packet, or 0 */
	uint8_t lane;	/* where that packet was queued */
	bool probe;	/* it is one PCN probe, which this node made */
	unsigned in;	/* the port of arrival */

	mask_t live;		 /* not yet dropped or punted */
	mask_t ipv4, ipv6, mpls; /* what l3 points at */
	mask_t parsed;		 /* was one of those on arrival */
	mask_t routable;	 /* the IP packets that the route stage took */
	mask_t regular;		 /* vector code may go on with it: see classify.h */
	mask_t large;		 /* near enough to an MTU that it needs a look; only if regular */
	mask_t screened;	 /* regular, found sound by the route stage, and its TTL over 1 */
	mask_t pppoe;		 /* in a session, so never routed: ppp_len is set */
	mask_t opaque;		 /* whatever its DSCP, not a PCN packet */
	mask_t routed;		 /* matched an entry: action is set */
	mask_t bridged;		 /* of routed: now a pseudowire's frame, to leave as it is */
	mask_t steered;		 /* out is not just the wire's other end */
	mask_t popped;		 /* a last label was popped: pop_action and phb are set */
	mask_t congested;	 /* of popped: a label was CM */
	mask_t mark_lost;	 /* its alarm waits until the way out is known */
	mask_t decapsulated;	 /* taken out of a tunnel: tunnel and phb are set */
	mask_t encapsulated;	 /* put into one */
	mask_t piped;		 /* the next link serves it by phb (RFC 3270 2.6.2) */
	mask_t llsp;		 /* its label's TC is read by the action's own map */
	mask_t oversize;	 /* to be fragmented */
	mask_t unresolved;	 /* its next hop's MAC is unknown */
	mask_t punted;		 /* punt is set */

	const struct action *action[BURST_MAX];
	const struct action *pop_action[BURST_MAX];
	uint8_t phb[BURST_MAX];	       /* the DS byte of the last label or outer header removed */
	uint8_t arrived[BURST_MAX];    /* ds as it arrived; kept only where a stage needs it */
	uint16_t aggregate[BURST_MAX]; /* a slot, or 0; kept only at an edge */
	uint8_t tunnel[BURST_MAX];
	uint8_t ppp_len[BURST_MAX];	/* of the PPPoE header and PPP's protocol field */
	uint8_t punt[BURST_MAX];	/* enum punt */
	uint16_t usable_mtu[BURST_MAX]; /* with PUNT_TOO_BIG */
};

static inline mask_t mask_below(unsigned n)
{
	return n >= BURST_MAX ? ~(mask_t)0 : BIT(n) - 1;
}

static inline unsigned mask_count(mask_t m)
{
	return __builtin_popcountll(m);
}

static inline bool mask_has(mask_t m, unsigned i)
{
	return m >> i & 1;
}

/*
 * Returns mask, which is often all or none of some packets. The CPU then goes on with its guess,
 * and need not wait for a result that vector code is slow to give.
 */
static __rte_always_inline mask_t mask_guess(mask_t mask, mask_t all)
{
	mask_t guess = all, none = 0;
	__asm__("" : "+r"(guess), "+r"(none));
	if (__builtin_expect_with_probability(mask == all, true, 0.999)) {
		__asm__ volatile("");
		return guess;
	}
	if (__builtin_expect_with_probability(mask == 0, true, 0.999)) {
		__asm__ volatile("");
		return none;
	}
	return mask;
}

/* Returns the places that hold a value, in an array of a burst of n. More bits may follow. */
static inline mask_t mask_equal(const uint8_t *bytes, unsigned n, uint8_t value)
{
	mask_t mask = 0;
#ifdef __SSE2__
	const __m128i *groups = (const __m128i *)bytes, values = _mm_set1_epi8(value);
	for (unsigned k = 0; k * 16 < n; k += 2)
		mask |= ((mask_t)_mm_movemask_epi8(_mm_cmpeq_epi8(groups[k + 1], values)) << 16 |
			 _mm_movemask_epi8(_mm_cmpeq_epi8(groups[k], values)))
			<< k * 16;
#else
	for (unsigned i = 0; i < n; i++)
		mask |= (mask_t)(bytes[i] == value) << i;
#endif
	return mask;
}

/* Starts a burst of 1 to BURST_MAX packets. The array must have room for its padding. */
static inline void burst_start(struct burst *b, struct rte_mbuf **mbuf, unsigned n, unsigned in)
{
	for (unsigned i = n; i % BURST_GROUP; i++)
		mbuf[i] = mbuf[0];
	b->mbuf = mbuf;
	b->n = n;
	b->in = in;
	b->live = mask_below(n);
	b->ipv4 = b->ipv6 = b->mpls = b->opaque = b->routed = b->steered = b->popped = 0;
	b->congested = b->piped = b->llsp = b->oversize = b->unresolved = b->punted = 0;
	b->screened = b->bridged = b->pppoe = b->decapsulated = b->encapsulated = b->mark_lost = 0;
	memset(b->out, b->ports[in].wire, sizeof(b->out));
}

static inline uint8_t *burst_frame(const struct burst *b, unsigned i)
{
	return rte_pktmbuf_mtod(b->mbuf[i], uint8_t *);
}

/* The length that an MTU limits: all after the Ethernet header and its tags. */
static inline unsigned burst_mtu_len(const struct burst *b, unsigned i)
{
	return b->len[i] - b->l2_len[i] + (mask_has(b->pppoe, i) ? b->ppp_len[i] : 0);
}

/* How many bytes from p on a stage may touch. */
static inline unsigned burst_room(const struct burst *b, unsigned i, const uint8_t *p)
{
	return burst_frame(b, i) + b->mbuf[i]->data_len - p;
}

static inline void burst_drop(struct burst *b, unsigned i, enum drop reason)
{
	rte_pktmbuf_free(b->mbuf[i]);
	b->counters->drops[reason]++;
	b->live &= ~BIT(i);
}

static inline void burst_punt(struct burst *b, unsigned i, enum punt why)
{
	b->punt[i] = why;
	b->punted |= BIT(i);
	b->live &= ~BIT(i);
}

static inline void burst_alarm_at(struct burst *b, unsigned port, enum alarm alarm,
				  unsigned packets)
{
	b->counters->ports[port].alarms[alarm] += packets;
}

/* For an alarm about what arrives. */
static inline void burst_alarm(struct burst *b, enum alarm alarm, unsigned packets)
{
	burst_alarm_at(b, b->in, alarm, packets);
}

static inline void burst_drop_too_big(struct burst *b, unsigned i, unsigned port)
{
	burst_alarm_at(b, port, ALARM_TOO_BIG, 1);
	burst_drop(b, i, DROP_TOO_BIG);
}

/* Reports whether a packet comes from outside the PCN domain, or is known to be leaving it. */
static inline bool burst_at_boundary(const struct burst *b, unsigned i)
{
	return b->ports[b->in].outside || (b->out[i] != PORT_NONE && b->ports[b->out[i]].outside);
}

/* Reports whether a frame can grow by so many bytes at its start, and drops it if not. */
static inline bool burst_has_headroom(struct burst *b, unsigned i, int grow)
{
	if (likely(grow <= b->mbuf[i]->data_off))
		return true;
	burst_drop(b, i, DROP_NO_HEADROOM);
	return false;
}

/* Moves a frame's start back by grow bytes, for which it has room, or forward. */
static __rte_always_inline void burst_resize_mbuf(struct burst *b, size_t i, struct rte_mbuf *m,
						  int grow)
{
	m->data_off -= grow;
	m->data_len += grow;
	m->pkt_len += grow;
	b->len[i] += grow;
}

static inline void burst_resize(struct burst *b, unsigned i, int grow)
{
	burst_resize_mbuf(b, i, b->mbuf[i], grow);
}

/* Opens grow bytes before l3, or removes some from l3 on, keeping the MACs and tags. */
static __rte_always_inline bool burst_reframe(struct burst *b, unsigned i, int grow,
					      uint16_t ether_type)
{
	if (!burst_has_headroom(b, i, grow))
		return false;
	b->regular &= ~BIT(i);
	const unsigned l2_len = b->l2_len[i];
	uint8_t *from = b->l3[i], *l3 = b->l3[i] = from - grow;
	if (likely(l2_len <= LINK_HEADER_MAX))
		link_header_write(l3, l2_len, link_header_read(from, l2_len));
	else
		memmove(l3 - l2_len, from - l2_len, l2_len);
	store_be16(l3 - 2, ether_type);
	burst_resize(b, i, grow);
	return true;
}

/* Records that l3 now points at an IP header. */
static inline void burst_set_ip(struct burst *b, unsigned i, bool v6)
{
	b->mpls &= ~BIT(i);
	b->ipv4 = (b->ipv4 & ~BIT(i)) | (mask_t)!v6 << i;
	b->ipv6 = (b->ipv6 & ~BIT(i)) | (mask_t)v6 << i;
	b->ds[i] = ip_ds(b->l3[i], v6);
}

static inline uint16_t ip_ether_type(bool v6)
{
	return v6 ? RTE_ETHER_TYPE_IPV6 : RTE_ETHER_TYPE_IPV4;
}

static inline uint32_t burst_bytes(const struct burst *b, mask_t mask)
{
	uint32_t sum = 0;
	FOR_EACH (i, mask)
		sum += b->len[i];
	return sum;
}
