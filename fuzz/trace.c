#include <pcap/pcap.h>

#include "fuzz.h"

/* Small enough to overflow. */
#define EVENTS 64

/* Frames of an even length, so that a burst holds some of each kind. */
static const struct bpf_insn filter[] = {
	BPF_STMT(BPF_LD | BPF_W | BPF_LEN, 0),
	BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, 1, 1, 0),
	BPF_STMT(BPF_RET | BPF_K, 1),
	BPF_STMT(BPF_RET | BPF_K, 0),
};

static struct trace trace, capture;
static struct rte_ring *events;

void traces_open(struct tables *t)
{
	events = events ?: ring_create(EVENTS, sizeof(struct trace_event));
	REQUIRE(events != NULL);
	trace = (struct trace){.filter = filter,
			       .events = events,
			       .pool = mbufs_pool(),
			       .rx_ports = ~0ull,
			       .snap_len = 256,
			       .left = 200};
	capture = trace;
	capture.tx_ports = ~0ull;
	capture.snap_len = UINT16_MAX;
	t->trace = &trace;
	t->capture = &capture;
}

/* Go indexes its tables by these fields. */
void traces_drain(void)
{
	for (struct trace_event e; events && rte_ring_dequeue_elem(events, &e, sizeof(e)) == 0;) {
		REQUIRE(e.stage < STAGE_COUNT && (e.port < PORT_COUNT || e.port == PORT_NONE));
		REQUIRE(e.outcome != OUTCOME_DROPPED || e.reason < DROP_COUNT);
		REQUIRE(e.outcome != OUTCOME_PUNTED || e.reason < PUNT_COUNT);
		REQUIRE(e.outcome != OUTCOME_QUEUED || e.reason < LANE_COUNT);
		REQUIRE(!e.copy || e.copy->pkt_len <= e.len);
		rte_pktmbuf_free(e.copy);
	}
}
