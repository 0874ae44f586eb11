/* The first inputs: a sound packet for each route and label, from each kind of port. */
#include <limits.h>

#include "fuzz.h"

enum {
	UDP_LEN = 24
};

/* Writes an IP header to a route's prefix, and returns its end. */
static uint8_t *put_ip(uint8_t *p, bool v6, unsigned route, uint8_t ds, uint8_t proto)
{
	store_be16(p, v6 ? 0x6000 | ds << 4 : 0x4500 | ds);
	p[v6 ? IPV6_HOPS : IPV4_TTL] = 64;
	p[v6 ? IPV6_NEXT : IPV4_PROTO] = proto;
	const uint32_t net = v6 ? 0x20000001 : 0x0a000001;
	store_be32(p + (v6 ? IPV6_SRC : IPV4_SRC), net | 2 << 16);
	store_be32(p + (v6 ? IPV6_DST : IPV4_DST), net | route << 16);
	return p + (v6 ? IPV6_LEN : IPV4_LEN);
}

/* Entries below LABEL_COUNT are labels, then come routes, then the end of a tunnel. */
static uint8_t *put_frame(uint8_t *p, unsigned entry, bool v6, uint8_t ds, bool stacked)
{
	const uint32_t tc = ds >> 2 == DSCP_PCN ? TC_PCN + (ds & ECN_MASK) : ds & ECN_MASK;
	const uint32_t rest = tc << LABEL_TC_SHIFT | 64;
	store_be16(p + ETH_MACS_LEN, entry < LABEL_COUNT ? RTE_ETHER_TYPE_MPLS : ip_ether_type(v6));
	p += ETH_LEN;
	if (entry < LABEL_COUNT) {
		store_be32(p, entry << LABEL_SHIFT | rest | (stacked ? 0 : LABEL_BOTTOM));
		if (stacked)
			store_be32(p += LABEL_LEN, 17 << LABEL_SHIFT | rest | LABEL_BOTTOM);
		p += LABEL_LEN;
	} else if (entry == LABEL_COUNT + ROUTE_COUNT) {
		p = put_ip(p, v6, 1, ds, v6 ? IPPROTO_IPV6 : IPPROTO_IPIP);
	}
	const bool routed = entry >= LABEL_COUNT && entry < LABEL_COUNT + ROUTE_COUNT;
	p = put_ip(p, v6, routed ? entry - LABEL_COUNT : 3, ds, IPPROTO_UDP);
	store_be32(p, 1 << 16 | 1);
	return p + UDP_LEN;
}

enum variant {
	IN_PPPOE,
	IN_SNAP,
	SERVICE_TAG,
	TO_GROUP,
	TRAILER,
	ATOMIC_FRAGMENT,
	PROBE,
	VARIANT_COUNT
};

static uint8_t *insert(uint8_t *at, uint8_t *end, const char *bytes, size_t len)
{
	memmove(at + len, at, end - at);
	memcpy(at, bytes, len);
	return end + len;
}

/* Changes a bare frame, and returns its new end. */
static uint8_t *vary(struct arrival *a, uint8_t *frame, uint8_t *end, enum variant variant)
{
	uint8_t *type = frame + ETH_MACS_LEN, *l3 = frame + ETH_LEN;
	const bool v6 = load_be16(type) == RTE_ETHER_TYPE_IPV6;
	const bool labelled = load_be16(type) == RTE_ETHER_TYPE_MPLS;
	switch (variant) {
	case IN_PPPOE:
		store_be16(type, labelled ? 0x0281 : v6 ? 0x0057 : 0x0021);
		return insert(type, end, "\x88\x64\x11\0\0\1\0\x40", 2 + PPPOE_LEN);
	case IN_SNAP:
		return insert(type, end, "\0\x40\xaa\xaa\3\0\0\0", 8);
	case SERVICE_TAG:
		return insert(type, end, "\x88\xa8\0\7", TAG_LEN);
	case TO_GROUP:
		frame[0] = 1;
		return end;
	case TRAILER:
		frame_mend(frame, end - frame);
		a->mend = false;
		a->padding = 60;
		return end;
	case ATOMIC_FRAGMENT:
		if (v6) {
			end = insert(l3 + IPV6_LEN, end, (char[8]){l3[IPV6_NEXT]}, 8);
			l3[IPV6_NEXT] = IPPROTO_FRAGMENT;
		}
		return end;
	case PROBE:
		end -= UDP_LEN;
		store_be32(end, EDGE_PROBE_PORT << 16 | EDGE_PROBE_PORT);
		memcpy(end + sizeof(struct rte_udp_hdr), EDGE_PROBE_TEXT,
		       sizeof(EDGE_PROBE_TEXT) - 1);
		a->injected = a->port == ACCESS || a->port == GATEWAY ? 1 + INJECT_PROBE : 0;
		return end + EDGE_PROBE_UDP_LEN;
	default:
		return end;
	}
}

static void write_seed(const char *folder, unsigned entry, unsigned port)
{
	static const struct {
		uint8_t ds;
		struct arrival arrival;
		bool varied;
	} kinds[] = {
		{DSCP_PCN << 2 | NM, {.copies = 8}, false},
		{DSCP_PCN << 2 | THM, {.copies = 4, .padding = 16}, false},
		{DSCP_PCN << 2 | ETM, {.copies = 1, .split = 4}, false},
		{ECT1, {.copies = 3}, false},
		{CE, {.copies = 3}, false},
		{DSCP_PCN << 2 | NM, {.copies = 1}, true},
		{NOT_ECT, {.copies = 63, .shrinks = true}, false},
		{DSCP_PCN << 2 | ETM, {.copies = 63, .shrinks = true}, true},
	};
	uint8_t seed[2048] = {0}, *p = seed + sizeof(struct options);
	*(struct options *)seed = (struct options){.edge = port >= ACCESS,
						   .two_domains = port == SHAPED,
						   .hosts = entry % 2,
						   .traced = entry % 8 == port};
	for (unsigned k = 0; k < RTE_DIM(kinds); k++) {
		struct arrival *a = (struct arrival *)p;
		uint8_t *frame = p + sizeof(*a);
		*a = kinds[k].arrival;
		a->port = port;
		a->mend = true;
		p = put_frame(frame, entry, (k + port) % 3 == 0, kinds[k].ds, (k + port) % 4 == 0);
		if (kinds[k].varied)
			p = vary(a, frame, p, (entry + port + k) % VARIANT_COUNT);
		store_be16(a->len, p - frame);
	}
	char path[PATH_MAX];
	snprintf(path, sizeof(path), "%s/seed-%u-%u", folder, entry, port);
	FILE *f = fopen(path, "wb");
	REQUIRE(f != NULL && fwrite(seed, p - seed, 1, f) == 1 && fclose(f) == 0);
}

void seeds_write(const char *folder)
{
	for (unsigned entry = 0; entry <= LABEL_COUNT + ROUTE_COUNT; entry++)
		for (unsigned port = 0; port < PORT_COUNT; port++)
			write_seed(folder, entry, port);
}
