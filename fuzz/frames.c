/* Reads frames without the stages' parser, so that a fault there cannot hide itself. */
#include "fuzz.h"

/* Returns the offset of what follows the tags, and its EtherType, or 0 for a runt. */
static unsigned skip_tags(const uint8_t *frame, unsigned len, unsigned *type)
{
	*type = 0;
	for (unsigned at = 14, tags = 0; at <= len; at += 4, tags++) {
		*type = load_be16(frame + at - 2);
		if (tags == 3 || (*type != 0x8100 && *type != 0x88a8 && *type != 0x9100))
			return at;
	}
	return 0;
}

/* The same, but past the header of a PPPoE session that carries IP or labels. */
static unsigned skip_link(const uint8_t *frame, unsigned len, unsigned *type)
{
	const unsigned at = skip_tags(frame, len, type);
	if (*type != 0x8864 || at + 8 > len || load_be16(frame + at) != 0x1100)
		return at;
	const unsigned size = frame[at + 6] & 1 ? 1 : 2;
	const unsigned protocol = size == 1 ? frame[at + 6] : load_be16(frame + at + 6);
	*type = protocol == 0x21    ? 0x0800
		: protocol == 0x57  ? 0x86dd
		: protocol == 0x281 ? 0x8847
				    : 0;
	return at + 6 + size;
}

static bool is_ipv4(const uint8_t *p, unsigned len)
{
	return len >= 20 && p[0] >= 0x45 && p[0] <= 0x4f && (p[0] & 15u) * 4 <= len;
}

static bool is_ipv6(const uint8_t *p, unsigned len)
{
	return len >= 40 && p[0] >> 4 == 6;
}

struct origin frame_origin(const uint8_t *frame, unsigned len, unsigned port, bool baseline)
{
	struct origin o = {.known = true, .port = port};
	unsigned type, ds = 0;
	const uint8_t *p = frame + skip_link(frame, len, &type);
	len -= p - frame;
	if (type == 0x0800 && is_ipv4(p, len)) {
		ds = p[1];
		o.may_expose = p[9] == IPPROTO_IPIP || p[9] == IPPROTO_IPV6;
	} else if (type == 0x86dd && is_ipv6(p, len)) {
		ds = load_be16(p) >> 4 & 0xff;
		o.may_expose = p[6] != IPPROTO_UDP && p[6] != IPPROTO_TCP;
	} else if (type == 0x8847 && len >= 4) {
		const unsigned label = load_be32(p) >> 12, tc = p[2] >> 1 & 7;
		const bool pcn = tc >= TC_PCN && !(baseline && tc == TC_PCN + THM);
		ds = pcn ? DSCP_PCN << 2 | (tc - TC_PCN) : 0;
		o.may_expose = label < 16 || (label >= FIRST_POP && label < LABEL_COUNT);
	}
	o.ecn = ds >> 2 == DSCP_PCN ? ds & 3 : NOT_PCN;
	return o;
}

void frame_mend(uint8_t *frame, unsigned len)
{
	unsigned type, at = skip_link(frame, len, &type);
	for (bool more = type == 0x8847; more && at + 4 <= len; at += 4)
		more = !(frame[at + 2] & 1);
	for (bool more = true; more;) {
		uint8_t *ip = frame + at, next = IPPROTO_NONE;
		if (is_ipv4(ip, len - at)) {
			store_be16(ip + 2, len - at);
			ipv4_set_checksum(ip);
			next = ip[9];
			at += (ip[0] & 15) * 4;
		} else if (is_ipv6(ip, len - at)) {
			store_be16(ip + 4, len - at - 40);
			next = ip[6];
			at += 40;
		}
		more = next == IPPROTO_IPIP || next == IPPROTO_IPV6;
	}
}
