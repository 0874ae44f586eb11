/* The tables, filled as package dataplane fills them. A tick is a nanosecond. */
#include <rte_fib.h>
#include <rte_hash.h>

#include "fuzz.h"
#include "internal/dpdk/compat/compat.h"

enum {
	MS = 1000000,
	FLOW_SLOTS = 16,
	PSEUDOWIRE = LABEL_COUNT + ROUTE_COUNT
};
enum {
	MAP_ECN,
	MAP_PLAIN,
	MAP_LLSP,
	MAP_COUNT
};

#define TOKENS_PER_BYTE 8000000000
#define ROUTE(n) (LABEL_COUNT + (n))
#define L(label) ((label) << LABEL_SHIFT)
#define ONWARD .hop.port = PORT_NONE
#define VIA(p, ...) .via = true, .hop = {.addr = {10, 0, 0, 2}, .port = p, __VA_ARGS__}
#define PUSH(...) \
	.op = OP_FORWARD, .labels = {__VA_ARGS__}, \
	.count = sizeof((uint32_t[]){__VA_ARGS__}) / sizeof(uint32_t)
#define POP_IP .op = OP_POP, .payload = PAYLOAD_IP

/* A label's action has the label's number, but for label 0. node_create adds the reserved ones. */
static struct action actions[] = {
	[0] = {ONWARD, .routed_only = true},
	[16] = {PUSH(L(116)), ONWARD, .plain = true},
	[17] = {PUSH(L(117)), VIA(CORE), .plain = true, .payload = PAYLOAD_IP},
	[18] = {PUSH(L(1180), L(1181), L(118)), VIA(CORE, .vlan = 7), .pipe_ttl = true},
	[19] = {PUSH(L(119)), VIA(SHAPED), .llsp = MAP_LLSP},
	[20] = {PUSH(L(120)), VIA(SHAPED), .plain = true, .payload = PAYLOAD_IP, .copy_ecn = true},
	[21] = {PUSH(L(1210), L(121)), VIA(GATEWAY), .aggregate = 2},
	[22] = {PUSH(L(122)), .hop.port = EAST, .plain = true, .payload = PAYLOAD_ETHERNET},
	[23] = {PUSH(L(123)), VIA(CORE, .v6 = true), .plain = true}, /* never resolved */
	[FIRST_POP] = {POP_IP, ONWARD, .plain = true, .copy_ecn = true},
	[25] = {POP_IP, ONWARD, .diffserv = DIFFSERV_UNIFORM, .aggregate = 2},
	[26] = {POP_IP, ONWARD, .diffserv = DIFFSERV_SHORT_PIPE, .pipe_ttl = true},
	[27] = {POP_IP, VIA(CORE), .plain = true, .inner_ecn = INNER_PCN},
	[28] = {POP_IP, VIA(SHAPED), .diffserv = DIFFSERV_SHORT_PIPE, .pipe_ttl = true},
	[29] = {POP_IP, VIA(GATEWAY), .plain = true, .copy_ecn = true, .aggregate = 2},
	[30] = {POP_IP, .hop.port = CUSTOMER, .inner_ecn = INNER_E2E},
	[31] = {POP_IP, ONWARD, .llsp = MAP_LLSP, .diffserv = DIFFSERV_UNIFORM},
	[32] = {.op = OP_POP, .hop.port = CUSTOMER, .payload = PAYLOAD_ETHERNET},
	[33] = {.op = OP_POP,
		.hop.port = CUSTOMER,
		.payload = PAYLOAD_ETHERNET,
		.control_word = true},
	[34] = {.op = OP_POP, ONWARD},
	[35] = {.op = OP_POP, VIA(CORE), .diffserv = DIFFSERV_UNIFORM},
	[ROUTE(0)] = {.op = OP_FORWARD, .hop.port = CORE, .routed_only = true},
	[ROUTE(1)] = {.op = OP_LOCAL, ONWARD, .routed_only = true},
	[ROUTE(2)] = {.op = OP_FORWARD, VIA(CORE, .vlan = 7)},
	[ROUTE(3)] = {.op = OP_FORWARD, VIA(SHAPED)},
	[ROUTE(4)] = {.op = OP_FORWARD, VIA(GATEWAY)},
	[ROUTE(5)] = {PUSH(L(205)), ONWARD, .plain = true},
	[ROUTE(6)] = {PUSH(L(206)), VIA(CORE), .plain = true},
	[ROUTE(7)] = {PUSH(L(207), L(LABEL_ELI), 0, L(2070)), VIA(CORE), .entropy = true},
	[ROUTE(8)] = {PUSH(L(208)), VIA(SHAPED), .llsp = MAP_LLSP, .pipe_ttl = true},
	[ROUTE(9)] = {PUSH(L(91), L(92), L(93), L(94), L(95), L(96), L(97), L(98)), VIA(SHAPED)},
	[ROUTE(10)] = {.op = OP_FORWARD, VIA(CORE), .tunnel = 1},
	[ROUTE(11)] = {.op = OP_FORWARD, VIA(CORE, .vlan = 7), .tunnel = 2},
	[ROUTE(12)] = {.op = OP_FORWARD, ONWARD, .tunnel = 1},
	[ROUTE(13)] = {.op = OP_FORWARD, VIA(CORE, .v6 = true)},
	[ROUTE(14)] = {PUSH(L(214)), VIA(GATEWAY), .plain = true},
	[ROUTE(15)] = {.op = OP_FORWARD, .hop.port = EAST},
	[PSEUDOWIRE] = {PUSH(L(300), L(301)), VIA(SHAPED), .control_word = true},
};

static const struct tunnel tunnels[] = {
	{.local = {10, 1, 0, 1}, .remote = {10, 2, 0, 1}, .aggregate = 2, .alarms = true},
	{.local = {0x20, 1, 0, 1}, .remote = {0x20, 2, 0, 1}, .v6 = true},
};

static const struct port ports[PORT_COUNT] = {
	[WEST] = {.mtu = 1500, .wire = EAST},
	[EAST] = {.mtu = 1500, .wire_mtu = 1500, .wire = WEST},
	[CORE] = {.mtu = 200, .wire = PORT_NONE, .routed = true, .vlan_count = 2, .vlans = {0, 7}},
	[SHAPED] = {.mtu = 1500, .wire = PORT_NONE, .routed = true, .vlan_count = 1},
	[ACCESS] = {.mtu = 9000, .wire = INWARD},
	[INWARD] = {.mtu = 9000, .wire = ACCESS},
	[GATEWAY] = {.mtu = 576, .wire = PORT_NONE, .routed = true, .vlan_count = 1},
	[CUSTOMER] = {.mtu = 1500, .wire_mtu = 1500, .wire = PORT_NONE, .pseudowire = PSEUDOWIRE},
};

static struct tables tables;
static uint32_t labels[LABEL_COUNT];
static struct tcmap maps[MAP_COUNT];
static struct meter_state meters[PORT_COUNT];
static struct flow flows[2][FLOW_SLOTS];
static struct flow_table signalled = {.flows = flows[0]};
static struct filter_table standing = {
	.table.flows = flows[1],
	.kind_count = 2,
	.masks = {{.src_port = 0xffff, .proto = 0xff}, {.src = {0xff, 0xff}}},
};
static struct fibs routes, aggregates;
static struct rte_hash *neighbours;

/* Besides PCN, MAP_ECN has a Classic and an L4S pair, and the others have no marks. */
static void fill_map(unsigned which)
{
	static const uint8_t ecn_of_tc[TC_PCN] = {ECT0, CE, ECT1, CE}, tc_of_ecn[] = {0, 2, 0, 3};
	struct tcmap *m = &maps[which];
	const bool ecn = which == MAP_ECN;
	for (unsigned tc = 0; tc < 8; tc++) {
		m->cm_of_tc[tc] = ecn && tc < TC_PCN ? tc | 1 : TC_NONE;
		m->ds_of_tc[tc] = tc >= TC_PCN	      ? DSCP_PCN << 2 | (tc - TC_PCN)
				  : which == MAP_LLSP ? DSCP_PCN << 2
						      : (ecn ? ecn_of_tc[tc] : NOT_ECT);
	}
	for (unsigned ds = 0; ds < 256; ds++)
		m->tc_of_ds[ds] = ds >> 2 == DSCP_PCN ? TC_PCN + (ds & ECN_MASK)
				  : which == MAP_LLSP ? TC_PCN
						      : (ecn ? tc_of_ecn[ds & ECN_MASK] : 0);
	m->l4s_tcs = ecn ? 0x0c : 0;
}

static struct fibs fibs_create(const char *name, unsigned first, unsigned count)
{
	struct rte_fib_conf v4 = {.type = RTE_FIB_DIR24_8, .max_routes = 64};
	struct rte_fib6_conf v6 = {.type = RTE_FIB6_TRIE, .max_routes = 64};
	v4.dir24_8.nh_sz = RTE_FIB_DIR24_8_2B;
	v6.trie.nh_sz = RTE_FIB6_TRIE_2B;
	v4.dir24_8.num_tbl8 = v6.trie.num_tbl8 = 64;
	char name6[RTE_MEMZONE_NAMESIZE];
	snprintf(name6, sizeof(name6), "%s6", name);
	struct fibs f = {rte_fib_create(name, SOCKET_ID_ANY, &v4),
			 rte_fib6_create(name6, SOCKET_ID_ANY, &v6)};
	REQUIRE(f.ipv4 && f.ipv6);
	for (unsigned n = 0; n < count; n++) {
		REQUIRE(rte_fib_add(f.ipv4, RTE_IPV4(10, n, 0, 0), 16, first + n) == 0);
		REQUIRE(fib6_add(f.ipv6, (uint8_t[16]){0x20, n}, 16, first + n) == 0);
	}
	return f;
}

static void add_flow(struct flow_table *table, struct flow_key key)
{
	REQUIRE((unsigned)rte_hash_add_key(table->hash, &key) < FLOW_SLOTS);
	table->count++;
}

void node_create(void)
{
	for (unsigned label = 1; label < LABEL_COUNT; label++)
		labels[label] = label < LABEL_UNRESERVED || actions[label].op ? label : 0;
	for (unsigned label = 1; label < LABEL_UNRESERVED; label++)
		actions[label] = (struct action){.op = OP_RESERVED, ONWARD};
	labels[LABEL_IPV4_NULL] = LABEL_IPV6_NULL;
	actions[LABEL_IPV6_NULL].op = OP_POP;
	actions[LABEL_ROUTER_ALERT].op = OP_ROUTER_ALERT;
	actions[LABEL_ELI].op = OP_ENTROPY;
	for (unsigned which = 0; which < MAP_COUNT; which++)
		fill_map(which);
	routes = fibs_create("routes", ROUTE(0), ROUTE_COUNT);
	aggregates = fibs_create("aggregates", 1, ROUTE_COUNT / 2);

	neighbours = rte_hash_create(&(struct rte_hash_parameters){
		.name = "neighbours", .entries = 64, .key_len = sizeof(struct neighbour_key)});
	signalled.hash = flow_hash_create("signalled", FLOW_SLOTS, NULL);
	standing.table.hash = flow_hash_create("standing", FLOW_SLOTS, NULL);
	REQUIRE(neighbours && signalled.hash && standing.table.hash);
	const union neighbour_data data = {.tpid = RTE_BE16(RTE_ETHER_TYPE_QINQ)};
	for (const struct action *a = actions; a < actions + RTE_DIM(actions); a++)
		if (a->via && !a->hop.v6)
			REQUIRE(rte_hash_add_key_data(neighbours, &a->hop, data.pointer) == 0);
	add_flow(&signalled, (struct flow_key){.src = {10, 2, 0, 1},
					       .dst = {10, 3, 0, 1},
					       .src_port = 1,
					       .dst_port = 1,
					       .proto = IPPROTO_UDP});
	for (unsigned port = 1; port <= 4; port++)
		add_flow(&standing.table,
			 (struct flow_key){.src_port = port, .proto = IPPROTO_UDP});
	add_flow(&standing.table, (struct flow_key){.src = {10, 3}, .kind = 1});
}

static struct queue_config open_queue(const struct options *o)
{
	struct queue_config c = {
		.state = queue_create(48, SOCKET_ID_ANY),
		.shaper = {.rate = 400000, .depth = 500},
		.tokens_per_byte = TOKENS_PER_BYTE,
		.shared = o->shared,
		.aqm = !o->no_aqm,
		.l4s = !o->no_l4s,
		.flow_aware = o->flow_aware && !o->no_l4s,
		.l_dscps = BIT(45),
		.control_dscps = BIT(48) | BIT(56),
		.limit = 20000,
		.pcn_limit = 3000,
		.control_burst = 512,
		.classic_weight = WEIGHT_WHOLE / 10,
		.reserved_weight = WEIGHT_WHOLE / 20,
		.k = 2,
		.p_cmax = 0.25,
		.alpha = 0.15e-9,
		.beta = 3e-9,
		.target = 15 * MS,
		.t_update = 15 * MS,
		.min_th = MS,
		.range = MS,
	};
	REQUIRE(c.state != NULL);
	for (uint64_t bin = 0; bin < DELAY_BINS; bin++)
		c.bin_edges[bin] = bin == DELAY_BINS - 1 ? UINT64_MAX : bin * MS;
	return c;
}

static struct edge_table open_edge(const struct options *o)
{
	/* Flows are policed, unpoliced and blocked in turn. */
	for (unsigned kind = 0; kind < RTE_DIM(flows); kind++)
		for (unsigned k = 0; k < FLOW_SLOTS; k++)
			flows[kind][k] = (struct flow){
				.pace = k % 3 == 0 ? (uint64_t)10000 << PACE_SHIFT : 0,
				.state = k % 3 == 2 ? FLOW_BLOCKED : FLOW_ADMITTED};
	return (struct edge_table){
		.enabled = o->edge,
		.shared = o->shared,
		.drop_unadmitted = o->drop_unadmitted,
		.police_not_pcn = o->police_not_pcn,
		.drop_over_rate = o->drop_over_rate,
		.implicit = o->implicit,
		.record_flows = true,
		.ecn_policy = o->ecn_policy % 3,
		.colour = DSCP_PCN << 2,
		.counted_as = {NOT_PCN, o->baseline ? NM : THM, NM, ETM},
		.tolerance = 5 * MS,
		.sighting_interval = MS,
		.classes = tables.mpls.classes,
		.tcmaps = maps,
		.flows = &signalled,
		.filters = &standing,
		.destinations = aggregates,
		.sources = aggregates,
		.tunnels = tunnels,
		.tunnel_count = RTE_DIM(tunnels),
	};
}

const struct tables *node_open(const struct options *o)
{
	struct tables *t = &tables;
	const enum marking marking = o->marking % 3;
	t->mpls = (struct mpls_table){
		.labels = labels,
		.label_count = LABEL_COUNT,
		.actions = actions,
		.tcmaps = maps,
		.only_map = o->two_domains ? NULL : maps,
		.least_mtu = ports[CORE].mtu,
		.interior = !o->edge,
		.classes = {.pcn = BIT(DSCP_PCN), .competing = BIT(40)},
		.severity = {[THM] = !o->baseline, [ETM] = 2},
	};
	t->route = (struct route_table){routes, actions, neighbours};
	t->edge = open_edge(o);
	t->punt_interval = MS;
	t->marker.rules =
		*marker_rules_for(o->baseline ? ENCODING_BASELINE : ENCODING_3IN1, marking);
	t->marker.tokens_per_byte = TOKENS_PER_BYTE;
	t->marker.shared = o->shared;
	for (unsigned p = 0; p < PORT_COUNT; p++) {
		t->ports[p] = ports[p];
		t->ports[p].outside = o->edge && (p == ACCESS || p == GATEWAY);
		t->ports[p].tcmap =
			o->two_domains && (p == EAST || p == CORE) ? MAP_PLAIN : MAP_ECN;
		meters[p] = (struct meter_state){0};
		meter_init(&meters[p]);
		struct marker_link *link = &t->marker.links[p];
		*link = (struct marker_link){.state = &meters[p], .overhead = p % 2 * 24};
		if (marking != MARKING_EXCESS && p != WEST)
			link->threshold = (struct bucket_config){500000, 1000, 500};
		if (marking != MARKING_THRESHOLD && p != WEST)
			link->excess = (struct bucket_config){1000000, 1500, 0};
	}
	t->queues[SHAPED] = open_queue(o);
	t->queues[INWARD] = open_queue(o);
	return t;
}

void node_close(void)
{
	queue_free(tables.queues[SHAPED].state);
	queue_free(tables.queues[INWARD].state);
}
