/* Runs an input through every SIMD variant, and checks what leaves. */
#include <signal.h>

#include <rte_ethdev.h>

#include "fuzz.h"

enum {
	FRAME_MAX = 16384,
	INPUT_BYTES_MAX = 1 << 17, /* of all copies, so that no input is slow */
	RING_SIZE = 32
};

/* One input in one variant. */
static struct run {
	struct tables tables;
	bool baseline;
	uint64_t now;
	unsigned device_room;
	uint32_t claimed_type; /* each variant is told another, to no effect */
	struct count received, sent;
	uint64_t injected;
	uint32_t digest; /* of all that left */
} run;

static struct worker worker;
static struct edge_worker edge;
static struct rte_ring *punts, *flow_events[FLOW_EVENT_KINDS];

static bool is_inside(unsigned port)
{
	return !run.tables.ports[port].outside && port != CUSTOMER;
}

/* RFC 6660 5.2 and RFC 5129 A: a mark may only be lost with its header, and then not silently. */
static void check_mark(struct origin in, struct origin out)
{
	REQUIRE(in.known);
	if (!is_inside(in.port) || !is_inside(out.port) || in.ecn == NOT_PCN)
		return;
	if (in.may_expose &&
	    (out.ecn == NOT_PCN || worker.counters.ports[out.port].alarms[ALARM_PCN_MARK_LOST]))
		return;
	const uint8_t *severity = run.tables.mplslabel->severity;
	REQUIRE(out.ecn != NOT_PCN && severity[out.ecn] >= severity[in.ecn]);
}

/* Checks a chain's lengths, and has ASan check its bytes. */
static void absorb(const struct rte_mbuf *head, unsigned where)
{
	unsigned len = 0, segments = 0;
	run.digest = rte_hash_crc_4byte(where, run.digest);
	for (const struct rte_mbuf *m = head; m; m = m->next, segments++) {
		static uint8_t bytes[RTE_MBUF_DEFAULT_BUF_SIZE] __rte_cache_aligned;
		REQUIRE(m->data_off + m->data_len <= m->buf_len);
		memcpy(bytes, rte_pktmbuf_mtod(m, const uint8_t *), m->data_len);
		run.digest = rte_hash_crc(bytes, m->data_len, run.digest);
		len += m->data_len;
	}
	REQUIRE(len == head->pkt_len && segments == head->nb_segs);
}

/* Every port's driver. Its queue is the port's number. */
static uint16_t transmit(void *queue, struct rte_mbuf **mbufs, uint16_t n)
{
	const unsigned port = (uintptr_t)queue;
	n = RTE_MIN(n, run.device_room);
	run.device_room -= n;
	for (unsigned k = 0; k < n; k++) {
		struct rte_mbuf *m = mbufs[k];
		uint8_t copy[128];
		const unsigned len = RTE_MIN(m->pkt_len, sizeof(copy));
		absorb(m, port);
		check_mark(*origin_of(m), frame_origin(rte_pktmbuf_read(m, 0, len, copy), len, port,
						       run.baseline));
		count_add(&run.sent, 1, m->pkt_len);
		rte_pktmbuf_free(m);
	}
	return n;
}

static void depart(uint64_t until)
{
	FOR_EACH (port, worker.shaped) {
		const struct queue_config *c = &run.tables.queue->ports[port];
		for (uint64_t next; (next = queue_next_departure(c)) <= until;)
			output_queued(&worker, &run.tables, port, next);
	}
}

static void take_punts(void)
{
	for (struct slow_packet packet; slow_dequeue(punts, &packet, 1);) {
		absorb(packet.mbuf, PORT_COUNT + packet.kind);
		rte_pktmbuf_free(packet.mbuf);
	}
}

struct pending {
	struct rte_mbuf *mbufs[BURST_MAX];
	unsigned n, port;
};

static void receive(struct pending *p)
{
	if (p->n)
		(run.tables.trace ? pipeline_receive_traced : pipeline_receive)(
			&worker, &run.tables, p->port, p->mbufs, p->n, run.now);
	p->n = 0;
	take_punts();
	traces_drain();
}

static void arrive(struct pending *p, const struct arrival *a, uint8_t *frame, unsigned len)
{
	if (!a->joins) {
		receive(p);
		p->port = a->port;
		depart(run.now += (uint64_t)a->pause * a->pause * 10000);
	}
	for (unsigned k = 0; k <= a->copies && run.received.bytes < INPUT_BYTES_MAX; k++) {
		len -= a->shrinks && k > 0 && len > 0;
		if (a->mend)
			frame_mend(frame, len);
		struct rte_mbuf *m = mbufs_frame(a, frame, len);
		*origin_of(m) = frame_origin(frame, len, p->port, run.baseline);
		if (a->injected == 1 + INJECT_PROBE)
			origin_of(m)->ecn = NOT_PCN; /* it is yet to be coloured */
		m->packet_type = run.claimed_type;
		if (a->injected) {
			run.injected++;
			const struct slow_packet packet = {
				.mbuf = m, .kind = a->injected - 1, .port = p->port};
			return pipeline_inject(&worker, &run.tables, &packet, run.now);
		}
		count_add(&run.received, 1, len);
		p->mbufs[p->n++] = m;
		if (p->n == BURST_MAX)
			receive(p);
	}
}

static void check_balance(void)
{
	const struct counters *c = &worker.counters;
	struct count rx = {0}, tx = {0};
	uint64_t drops = 0;
	for (unsigned port = 0; port < PORT_COUNT; port++) {
		count_add(&rx, c->ports[port].rx.packets, c->ports[port].rx.bytes);
		count_add(&tx, c->ports[port].tx.packets, c->ports[port].tx.bytes);
	}
	for (unsigned reason = 0; reason < DROP_COUNT; reason++)
		drops += c->drops[reason];
	REQUIRE(rx.packets == run.received.packets && rx.bytes == run.received.bytes);
	REQUIRE(tx.packets == run.sent.packets && tx.bytes == run.sent.bytes);
	REQUIRE(c->generated >= run.injected);
	REQUIRE(rx.packets + c->generated == tx.packets + drops + c->consumed);
	REQUIRE(mbufs_in_use() == 0);
}

static void run_variant(enum simd simd, bool traced, const uint8_t *data, const uint8_t *end)
{
	const struct options *o = (const struct options *)data;
	run = (struct run){.tables = node_open(),
			   .baseline = o->baseline,
			   .device_room = o->full_after ?: UINT32_MAX};
	if (traced)
		traces_open(&run.tables);
	run.claimed_type =
		(const uint32_t[SIMD_COUNT]){0, RTE_PTYPE_L3_IPV4, RTE_PTYPE_L3_IPV6}[simd];
	mbufs_fail_at(o->failing_mbuf);
	memset(&worker, 0, sizeof(worker));
	memset(&edge, 0, sizeof(edge));
	worker_init(&worker, simd);
	worker.burst.edge = &edge;
	worker.shaped = BIT(SHAPED) | BIT(INWARD);
	worker.punts = punts;
	for (unsigned kind = 0; kind < FLOW_EVENT_KINDS; kind++)
		rte_ring_reset(edge.flow_events[kind] = flow_events[kind]);
	for (unsigned port = 0; port < PORT_COUNT; port++)
		worker.txqs[port].port_id = port;

	struct pending pending = {0};
	for (data += sizeof(*o); (size_t)(end - data) >= sizeof(struct arrival);) {
		static uint8_t frame[FRAME_MAX];
		const struct arrival *a = (const struct arrival *)data;
		data += sizeof(*a);
		const unsigned given = RTE_MIN(load_be16(a->len) % 4096, end - data);
		const unsigned len = given + a->padding * 40;
		memcpy(frame, data, given);
		memset(frame + given, 0, len - given);
		data += given;
		arrive(&pending, a, frame, len);
	}
	receive(&pending);
	depart(UINT64_MAX - 1);
	traces_drain();
	check_balance();
	node_close();
}

static int run_input(const uint8_t *data, size_t size)
{
	static struct counters portable;
	if (size < sizeof(struct options))
		return 0;
	node_compile((const struct options *)data);
	/* A trace splits bursts, so packets for different ports leave in another order. */
	if (((const struct options *)data)->traced)
		run_variant(SIMD_PORTABLE, true, data, data + size);
	run_variant(SIMD_PORTABLE, false, data, data + size);
	const uint32_t digest = run.digest;
	portable = worker.counters;
	for (enum simd simd = SIMD_PORTABLE + 1; simd < SIMD_COUNT && simd_supported(simd);
	     simd++) {
		run_variant(simd, false, data, data + size);
		REQUIRE(run.digest == digest);
		REQUIRE(memcmp(&worker.counters, &portable, sizeof(portable)) == 0);
	}
	return 0;
}

int LLVMFuzzerRunDriver(int *argc, char ***argv, int (*run)(const uint8_t *, size_t));

/* Go has started the EAL. */
int fuzz_main(int argc, char **argv)
{
	static void *queues[PORT_COUNT], *no_callbacks[1];
	mbufs_create();
	REQUIRE((punts = ring_create(RING_SIZE, sizeof(struct slow_packet))) != NULL);
	for (unsigned kind = 0; kind < FLOW_EVENT_KINDS; kind++) {
		flow_events[kind] = ring_create(RING_SIZE, sizeof(struct flow_event));
		REQUIRE(flow_events[kind] != NULL);
	}
	for (uintptr_t port = 0; port < PORT_COUNT; port++) {
		queues[port] = (void *)port;
		rte_eth_fp_ops[port].tx_pkt_burst = transmit;
		rte_eth_fp_ops[port].txq = (struct rte_ethdev_qdata){&queues[port], no_callbacks};
	}
	const char *folder = getenv("FUZZ_SEEDS");
	if (folder)
		seeds_write(folder);
	/* libFuzzer saves a failing input only from its own handlers, and would leave Go's in
	 * place. */
	for (const int *s = (int[]){SIGABRT, SIGALRM, SIGINT, SIGTERM, 0}; *s; s++)
		sigaction(*s, &(struct sigaction){.sa_flags = SA_ONSTACK}, NULL);
	return LLVMFuzzerRunDriver(&argc, &argv, run_input);
}
