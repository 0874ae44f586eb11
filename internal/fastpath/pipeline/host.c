#include "host.h"
#include "classify/flow.h"
#include "internal/fastpath/burst/limit.h"
#include "internal/fastpath/route/scope.h"

#define CS6 0xc0
#define LLC_OSI_SAPS 0xfefe

enum {
	PORT_LDP = 646,
	PORT_BFD_MULTIHOP = 4784,
	PORT_BABEL = 6696
};

/* A TCP window comes at once. */
#define STREAM_ALLOWANCE 512
#define STREAM_SPEED 5

static enum host_share share_of_ip(const uint8_t *ip, bool v6, unsigned room)
{
	struct flow_key key;
	classify_flow(ip, v6, room, &key);
	if (key.proto == IPPROTO_IGMP) /* any host sends it */
		return HOST_REST;
	if (scope_is_routing_protocol(&key) || key.dst_port == PORT_LDP ||
	    key.src_port == PORT_LDP || key.dst_port == PORT_BFD_MULTIHOP ||
	    key.dst_port == PORT_BABEL)
		return key.proto == IPPROTO_TCP ? HOST_SESSION : HOST_HELLO;
	return key.proto == IPPROTO_TCP || key.proto == IPPROTO_UDP ? HOST_DATA : HOST_REST;
}

static bool is_isis(const struct burst *b, unsigned i)
{
	const unsigned type = load_be16(b->l3[i] - 2);
	return (type < ETHER_TYPE_MIN || type == ETHER_TYPE_JUMBO_LLC) &&
	       burst_room(b, i, b->l3[i]) >= 2 && load_be16(b->l3[i]) == LLC_OSI_SAPS;
}

static enum host_share share_of(const struct burst *b, unsigned i, const struct route_table *routes)
{
	static const enum host_share by_message[] = {
		[MESSAGE_AWAITED] = HOST_ANSWER,
		[MESSAGE_KNOWN_ANSWER] = HOST_ANSWER,
		[MESSAGE_KNOWN_QUESTION] = HOST_QUESTION,
		[MESSAGE_STRANGE] = HOST_STRANGER,
	};
	const enum neighbour_message message = route_neighbour_message(b, i, routes);
	if (message != MESSAGE_NONE)
		return by_message[message];
	if (!mask_has(b->ipv4 | b->ipv6, i))
		return is_isis(b, i) ? HOST_HELLO : HOST_REST;
	const enum host_share share =
		share_of_ip(b->l3[i], mask_has(b->ipv6, i), burst_room(b, i, b->l3[i]));
	return share == HOST_DATA && burst_frame(b, i)[0] & 1 ? HOST_REST : share;
}

enum host_share host_take_turn(struct host_turns *turns, const struct burst *b, unsigned i,
			       const struct tables *t)
{
	const enum host_share share = share_of(b, i, t->route);
	uint64_t *next = &turns->shares[share];
	bool has_turn;
	if (share == HOST_ANSWER || share == HOST_QUESTION) {
		const unsigned group =
			crc_word(0, load32(burst_frame(b, i) + ETH_MACS_LEN - 4)) % HOST_GROUPS;
		next = (share == HOST_ANSWER ? turns->answers : turns->questions) + group;
		has_turn = within_rate(next, b->now, t->host_interval * HOST_GROUPS);
	} else if (share >= HOST_STRANGER) {
		has_turn = within_rate(next, b->now, t->punt_interval);
	} else {
		has_turn = within_allowance(
			next, b->now, t->host_interval / (share == HOST_HELLO ? 1 : STREAM_SPEED),
			STREAM_ALLOWANCE);
	}
	return has_turn ? share : HOST_SHARES;
}

void host_classify(struct burst *b, const struct tcmap *map, const struct classes *classes)
{
	uint8_t *ip = b->mpls ? under_labels(b, 0, b->l3[0]) : b->ipv4 | b->ipv6 ? b->l3[0] : NULL;
	const unsigned version = ip ? ip_version(ip, burst_room(b, 0, ip)) : 0;
	if (version == 0)
		return;
	uint8_t ds = ip_ds(ip, version == 6);
	const enum host_share share = share_of_ip(ip, version == 6, burst_room(b, 0, ip));
	/* A transfer that waits in a queue must leave buffers for the protocols. */
	const struct rte_mempool *pool = b->mbuf[0]->pool;
	if (share == HOST_DATA && ds < CS6 && rte_mempool_avail_count(pool) < pool->size / 4)
		return burst_drop(b, 0, DROP_NO_BUFFER);
	if (share <= HOST_SESSION)
		ds = CS6;
	else if (ds_in(classes->pcn, ds)) /* no flow admits it */
		ds = ds_with_ecn(ds, NOT_PCN);
	b->phb[0] = ds;
	b->piped = b->opaque = b->live;
	/* Linux leaves the TC of its labels at 0. */
	for (uint8_t *label = b->l3[0]; label < ip; label += LABEL_LEN)
		label_set_tc(label, map->tc_of_ds[ds]);
	if (b->mpls)
		b->ds[0] = map->ds_of_tc[map->tc_of_ds[ds]];
}
