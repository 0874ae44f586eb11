/* What a route, a label entry or a pseudowire says to do. Equal entries share one action. */
#pragma once

#include "nexthop.h"

#define PUSH_MAX 8

/* RFC 3443 3.6: the TTL of a pushed label in the pipe model. */
#define PIPE_TTL 255

enum op {
	OP_NONE,    /* no entry, or one that leads nowhere */
	OP_FORWARD, /* a route, with or without labels to push; a swap; a pseudowire */
	OP_PATHS,   /* one of several actions, by the flow */
	OP_BLACKHOLE,
	OP_LOCAL,
	OP_HOST, /* an address of Linux's */
	OP_POP,
	OP_ROUTER_ALERT,
	OP_ENTROPY,
	OP_RESERVED,
};

/* What an entry does, if it is of an E-LSP and needs no more than that. Each kind has a loop. */
enum plain {
	PLAIN_NOT,
	PLAIN_ROUTE,	  /* no labels and no tunnel, to a next hop */
	PLAIN_PUSH,	  /* up to PLAIN_PUSH_MAX labels and no entropy label, to a next hop */
	PLAIN_WIRE_ROUTE, /* these two keep the frame's own Ethernet header */
	PLAIN_WIRE_PUSH,
	PLAIN_SWAP,  /* one label for one */
	PLAIN_POP,   /* down to IP, whose class and whose own ECN field stay */
	PLAIN_PATHS, /* chooses by the IP header */
};

#define PLAIN_PUSH_MAX 4

enum payload {
	PAYLOAD_UNKNOWN,
	PAYLOAD_IP,
	PAYLOAD_ETHERNET
};
enum diffserv {
	DIFFSERV_PIPE,
	DIFFSERV_SHORT_PIPE,
	DIFFSERV_UNIFORM
};
enum inner_ecn {
	INNER_AUTO,
	INNER_PCN,
	INNER_E2E
};

struct action {
	uint8_t op;
	uint8_t port;  /* PORT_NONE if the entry names none */
	uint8_t count; /* of labels */
	uint8_t llsp;  /* the TC map of an L-LSP, or 0 */
	uint8_t payload;
	uint8_t diffserv;
	uint8_t inner_ecn;
	uint8_t ds; /* a pseudowire's class */
	uint8_t plain;
	bool pipe_ttl;
	bool entropy; /* the third label is to hold a hash of the flow */
	bool control_word;
	bool copy_ecn;
	bool routed_only;   /* implied or learnt, so it takes no frame off a wire */
	bool via;	    /* its next hop has an address */
	uint8_t even;	    /* with OP_PATHS: how many there are, if all weigh the same */
	uint16_t aggregate; /* of a label: its slot at the egress, or 0 */
	uint16_t tunnel;    /* of a route: one more than its index, or 0 */
	uint32_t paths;	    /* with OP_PATHS: their index */
	const struct nexthop *nexthop; /* set if port is a routed one */
	rte_be32_t labels[PUSH_MAX]; /* stack entries but for TC and a copied TTL; the innermost is
					last */
};

_Static_assert(sizeof(struct action) == 64, "an action costs one cache miss");

static inline const rte_be32_t *action_labels(const struct action *a)
{
	return a->labels + PUSH_MAX - a->count;
}
