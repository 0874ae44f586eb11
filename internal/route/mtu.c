/* Packets too big for their next link (RFC 3032 3.4 and 3.5). */
#include "route.h"

/* RFC 791: a fragment has room for the longest header and eight bytes. */
enum {
	FRAGMENT_MIN = 68
};

bool route_too_big(struct burst *b, unsigned i, int grow, enum payload payload)
{
	uint8_t *ip = mask_has(b->mpls, i) ? under_labels(b, i, b->l3[i]) : b->l3[i];
	if (ip == NULL || payload == PAYLOAD_ETHERNET) {
		burst_drop_too_big(b, i, b->out[i]);
		return false;
	}

	/* Where the entry names no payload, it takes a right checksum and length to be IPv4. */
	int usable = (int)b->ports[b->out[i]].mtu - (int)(ip - b->l3[i]) - grow;
	if (ip_version(ip, burst_room(b, i, ip)) == 4 && usable >= FRAGMENT_MIN &&
	    !(load_be16(ip + IPV4_FRAGMENT) & RTE_IPV4_HDR_DF_FLAG) &&
	    ip_is_sound(ip, false, b->len[i] - (ip - burst_frame(b, i)))) {
		b->oversize |= BIT(i);
		return true;
	}
	b->usable_mtu[i] = RTE_MIN(RTE_MAX(usable, 0), UINT16_MAX);
	burst_alarm_at(b, b->out[i], ALARM_TOO_BIG, 1);
	burst_punt(b, i, PUNT_TOO_BIG);
	return false;
}
