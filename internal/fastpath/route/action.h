/* What a route, a label entry or a pseudowire says to do. Equal entries share one action. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define PUSH_MAX 8

/* The reserved labels. */
enum {
	LABEL_IPV4_NULL = 0,
	LABEL_ROUTER_ALERT = 1,
	LABEL_IPV6_NULL = 2,
	LABEL_ELI = 7,
	LABEL_UNRESERVED = 16,
};

enum op {
	OP_NONE,    /* no entry */
	OP_FORWARD, /* a route, with or without labels to push; a swap; a pseudowire */
	OP_LOCAL,
	OP_POP,
	OP_ROUTER_ALERT,
	OP_ENTROPY,
	OP_RESERVED,
};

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

struct neighbour_key {
	uint8_t addr[16]; /* an IPv4 address takes the first four bytes */
	uint16_t vlan;
	uint8_t port;
	bool v6;
};

struct action {
	uint8_t op;
	uint8_t count; /* of labels */
	uint8_t llsp;  /* the TC map of an L-LSP, or 0 */
	uint8_t payload;
	uint8_t diffserv;
	uint8_t inner_ecn;
	uint8_t ds; /* a pseudowire's class */
	bool plain; /* pushes, swaps or pops one label, with uniform TTL and nothing else */
	bool pipe_ttl;
	bool entropy; /* labels[2] is to hold a hash of the flow */
	bool control_word;
	bool copy_ecn;
	bool routed_only; /* implied by addresses, so it takes no frame off a wire */
	bool via;	  /* hop.addr is set; otherwise the packet's destination is the neighbour */
	uint16_t aggregate;	   /* of a label: its slot at the egress, or 0 */
	uint16_t tunnel;	   /* of a route: one more than its index, or 0 */
	struct neighbour_key hop;  /* hop.port is PORT_NONE if the entry names none */
	uint32_t labels[PUSH_MAX]; /* stack entries in host order, outermost first, label only */
};
