/* Ways around what some drivers and NICs cannot send. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct rte_mbuf;

/* Transmit callbacks. */
uint16_t pad_runts(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count,
		   void *arg);
uint16_t join_and_pad(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count,
		      void *arg);

bool tap_lift_tx_limit(uint16_t port);
