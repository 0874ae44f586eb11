/* What every stage needs to know of a port. Part of a published table version. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define PORT_NONE 0xff
#define PORT_VLANS_MAX 64

struct port {
	uint32_t mtu;	   /* for frames that the node routes */
	uint32_t wire_mtu; /* for frames that cross untouched; 0 leaves it to the device */
	uint8_t wire;	   /* the other end, or PORT_NONE */
	uint8_t tcmap;
	bool outside;
	bool routed;
	bool host;    /* Linux has an interface for it */
	bool any_mac; /* offline: a capture was not addressed to us */
	uint8_t mac[6];
	uint8_t vlan_count;
	uint16_t vlans[PORT_VLANS_MAX]; /* those with an address, or in Linux; 0 is untagged */
	uint32_t pseudowire;		/* an action, or 0 */
};
