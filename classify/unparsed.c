/* Tells a frame that may hide IP from one that is known to carry none. */
#include "classify.h"

enum {
	SAP_IP = 0x06,
	SNAP_LEN = 8,
	PPP_CONTROL_MIN = 0x4000, /* RFC 1661 2: network protocols lie below */
};

static const uint16_t without_ip[] = {
	0x0806, /* ARP */
	0x0842, /* wake-on-LAN */
	0x22ea, /* stream reservation */
	0x22f0, /* AVTP */
	0x6002, /* DEC MOP */
	0x8035, /* RARP */
	0x8808, /* flow control */
	0x8809, /* LACP, link OAM */
	0x8863, /* PPPoE discovery */
	0x888e, /* 802.1X */
	0x8892, /* PROFINET */
	0x88b8, /* GOOSE */
	0x88ba, /* sampled values */
	0x88cc, /* LLDP */
	0x88e3, /* media redundancy */
	0x88ee, /* E-LMI */
	0x88f5, /* MVRP */
	0x88f6, /* MMRP */
	0x88f7, /* PTP */
	0x8902, /* CFM, Y.1731 */
	0x8906, /* FCoE */
	0x8914, /* FCoE initialisation */
	0x9000, /* loopback test */
};

/* SNAP whose protocol is an EtherType (RFC 1042, IEEE 802.1H), and not a vendor's own. */
static bool is_snap(const uint8_t *llc)
{
	return load_be32(llc) == 0xaaaa0300 && llc[4] == 0 && (llc[5] == 0 || llc[5] == 0xf8);
}

/* p follows an EtherType, and has len bytes. */
static bool may_hide_ip(const uint8_t *p, unsigned len)
{
	uint16_t type = load_be16(p - 2);
	for (;; type = load_be16(p - 2)) {
		const bool llc = type < ETHER_TYPE_MIN || type == ETHER_TYPE_JUMBO_LLC;
		if (llc && (len < SNAP_LEN || !is_snap(p)))
			return len > 0 && p[0] == SAP_IP;
		if (!llc && (!is_tag(type) || len < TAG_LEN))
			break;
		const unsigned skip = llc ? SNAP_LEN : TAG_LEN;
		p += skip;
		len -= skip;
	}
	/* An odd first byte is a compressed protocol field, which no control protocol has. */
	if (type == RTE_ETHER_TYPE_PPPOE_SESSION && len >= PPPOE_LEN + PPP_LEN)
		return p[PPPOE_LEN] & 1 || load_be16(p + PPPOE_LEN) < PPP_CONTROL_MIN;
	for (unsigned k = 0; k < RTE_DIM(without_ip); k++)
		if (type == without_ip[k])
			return false;
	return true;
}

void classify_count_unparsed(const struct burst *b, mask_t mask, struct count *count)
{
	FOR_EACH (i, mask)
		if (b->len[i] >= ETH_LEN && may_hide_ip(b->l3[i], burst_room(b, i, b->l3[i])))
			count_add(count, 1, b->len[i]);
}
