/* Runs an input through every SIMD variant, and checks what leaves. */

#include <sched.h>

#include <rte_eal.h>
#include <rte_ethdev.h>

#include "fuzz.h"
#include "internal/fastpath/pipeline/slow.h"

enum {
	FRAME_MAX = 16384,
	INPUT_BYTES_MAX = 1 << 17, /* of all copies, so that no input is slow */
	RING_SIZE = 32
};

/* One input in one variant. */
static struct run {
	const struct tables *tables;
	uint64_t now;
	unsigned device_room;
	uint32_t claimed_type; /* each variant is told another, to no effect */
	struct count received, sent;
	uint64_t injected;
	uint32_t digest; /* of all that left */
} run;

static struct worker worker;
static struct rte_ring *punts, *sightings[SIGHTING_KINDS];

static bool is_inside(unsigned port)
{
	return !run.tables->ports[port].outside && port != CUSTOMER;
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
	const uint8_t *severity = run.tables->mpls.severity;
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
		check_mark(*origin_of(m),
			   frame_origin(rte_pktmbuf_read(m, 0, len, copy), len, port));
		count_add(&run.sent, 1, m->pkt_len);
		rte_pktmbuf_free(m);
	}
	return n;
}

static void depart(uint64_t until)
{
	FOR_EACH (port, worker.shaped) {
		const struct queue_config *c = &run.tables->queues[port];
		for (uint64_t next; (next = queue_next_departure(c)) <= until;)
			output_queued(&worker, run.tables, port, next);
	}
}

static void take_punts(void)
{
	for (struct note note; notes_take(punts, &note, 1);) {
		absorb(note.mbuf, PORT_COUNT + note.kind);
		rte_pktmbuf_free(note.mbuf);
	}
}

struct pending {
	struct rte_mbuf *mbufs[BURST_MAX];
	unsigned n, port;
};

static void receive(struct pending *p)
{
	if (p->n)
		(run.tables->trace ? pipeline_receive_probed : pipeline_receive)(
			&worker, run.tables, p->port, p->mbufs, p->n, run.now);
	p->n = 0;
	take_punts();
	watch_drain();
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
		*origin_of(m) = frame_origin(frame, len, p->port);
		m->packet_type = run.claimed_type;
		if (a->injected) {
			run.injected++;
			const struct note note = {
				.mbuf = m, .kind = a->injected - 1, .port = p->port};
			return pipeline_inject(&worker, run.tables, &note, run.now);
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

static void run_variant(enum simd simd, bool watched, const uint8_t *data, const uint8_t *end)
{
	const struct options *o = (const struct options *)data;
	run = (struct run){.tables = node_open(o), .device_room = o->full_after ?: UINT32_MAX};
	if (watched)
		run.tables = watch_open(run.tables);
	run.claimed_type =
		(const uint32_t[SIMD_COUNT]){0, RTE_PTYPE_L3_IPV4, RTE_PTYPE_L3_IPV6}[simd];
	mbufs_fail_at(o->failing_mbuf);
	memset(&worker, 0, sizeof(worker));
	worker_init(&worker, simd);
	worker.shaped = BIT(SHAPED) | BIT(INWARD);
	worker.punts = punts;
	for (unsigned kind = 0; kind < SIGHTING_KINDS; kind++)
		rte_ring_reset(worker.edge.sightings[kind] = sightings[kind]);
	for (unsigned port = 0; port < PORT_COUNT; port++)
		worker.exits[port].device = port;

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
	watch_drain();
	check_balance();
	node_close();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct counters portable;
	if (size < sizeof(struct options))
		return 0;
	/* A trace splits bursts, so packets for different ports leave in another order. */
	if (((const struct options *)data)->watched)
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

static void start_eal(void)
{
	char cpu[16];
	snprintf(cpu, sizeof(cpu), "0@%d", sched_getcpu());
	char *args[] = {
		"fuzz",		  "--no-huge",	   "-m",       "256", "--no-pci", "--no-shconf",
		"--no-telemetry", "--log-level=4", "--lcores", cpu};
	/* The EAL pins its caller, which would put fuzzers that run side by side on one CPU. */
	cpu_set_t allowed;
	REQUIRE(sched_getaffinity(0, sizeof(allowed), &allowed) == 0);
	REQUIRE(rte_eal_init(RTE_DIM(args), args) >= 0);
	REQUIRE(sched_setaffinity(0, sizeof(allowed), &allowed) == 0);
}

int LLVMFuzzerInitialize(int *argc __rte_unused, char ***argv __rte_unused)
{
	static void *queues[PORT_COUNT], *no_callbacks[1];
	start_eal();
	mbufs_create();
	node_create();
	watch_create();
	REQUIRE((punts = ring_create(RING_SIZE, sizeof(struct note))) != NULL);
	for (unsigned kind = 0; kind < SIGHTING_KINDS; kind++)
		REQUIRE((sightings[kind] = ring_create(RING_SIZE, sizeof(struct sighting))) !=
			NULL);
	for (uintptr_t port = 0; port < PORT_COUNT; port++) {
		queues[port] = (void *)port;
		rte_eth_fp_ops[port].tx_pkt_burst = transmit;
		rte_eth_fp_ops[port].txq = (struct rte_ethdev_qdata){&queues[port], no_callbacks};
	}
	const char *folder = getenv("FUZZ_SEEDS");
	if (folder)
		seeds_write(folder);
	return 0;
}
