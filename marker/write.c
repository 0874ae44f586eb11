/* The header write. */
#include "marker.h"

/* A loop for each transition makes the change to the checksum a constant. */
static __rte_always_inline void write_ipv4(const struct burst *b, mask_t mask, int from, int to)
{
	FOR_EACH (i, mask) {
		uint8_t *ip = b->l3[i];
		ip[1] += to - from;
		store16(ip + IPV4_CHECKSUM,
			checksum_adjust(load16(ip + IPV4_CHECKSUM), (to - from) * word_of(0, 1)));
	}
}

static __rte_always_inline void write_others(const struct burst *b, mask_t mask, unsigned to,
					     const struct tcmap *map)
{
	FOR_EACH (i, mask & b->ipv6)
		ip_set_ds(b->l3[i], true, ds_with_ecn(b->ds[i], to));
	FOR_EACH (i, mask & b->mpls)
		label_set_tc(b->l3[i], map->tc_of_ds[(b->ds[i] & ~(size_t)ECN_MASK) + to]);
}

void marker_write(struct burst *b, mask_t mask, const struct marks *marks, const struct tcmap *map)
{
	const mask_t thm = mask & marks->thm, etm = mask & marks->etm, ipv4 = b->ipv4;
	write_ipv4(b, thm & ipv4, NM, THM);
	write_ipv4(b, etm & ipv4 & ~marks->arrived_thm, NM, ETM);
	write_ipv4(b, etm & ipv4 & marks->arrived_thm, THM, ETM);
	if ((thm | etm) & ~ipv4) {
		write_others(b, thm, THM, map);
		write_others(b, etm, ETM, map);
	}
}
