/* Tells control traffic from the rest, and shares the control lane among its kinds. */
#pragma once

#include "fifo.h"

#define NOT_CONTROL FIFO_COUNT

/* Returns the FIFO of a frame that is not IPv4 or labelled, or NOT_CONTROL. */
unsigned control_link_fifo(const struct burst *b, unsigned i);

/* Returns the FIFO of a packet with a control DSCP. */
unsigned control_network_fifo(const struct burst *b, unsigned i, uint8_t phb);

/* Returns a packet's FIFO in the control lane, or NOT_CONTROL. */
static inline unsigned control_fifo(const struct queue_config *c, const struct burst *b, unsigned i,
				    uint8_t phb)
{
	const bool may_be_link = mask_has(b->ipv6, i) ? b->l3[i][IPV6_NEXT] == IPPROTO_ICMPV6
						      : !mask_has(b->ipv4 | b->mpls, i);
	const unsigned fifo = unlikely(may_be_link) ? control_link_fifo(b, i) : NOT_CONTROL;
	if (fifo == NOT_CONTROL && unlikely(ds_in(c->control_dscps, phb)))
		return control_network_fifo(b, i, phb);
	return fifo;
}

/* Takes a packet into that FIFO, or drops it and returns false. */
bool control_enqueue(const struct queue_config *c, struct burst *b, unsigned i, unsigned fifo);

/* Removes the packet whose turn it is, as fifo_pop does. The lane must not be empty. */
const struct queued_packet *control_pop(struct queue *q);
