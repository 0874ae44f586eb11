/* What Go cannot call in DPDK directly: macros, thread-local state and stdio streams. */
#ifndef PCND_DPDK_SHIM_H
#define PCND_DPDK_SHIM_H

#include <stdbool.h>
#include <stdint.h>

struct rte_eth_rxtx_callback;
struct rte_mbuf;
struct rte_mempool;
struct rte_ring;

/* One log message. It is smaller than PIPE_BUF, so it crosses a pipe whole. */
struct shim_log_record {
	uint8_t level; /* RTE_LOG_* */
	char text[511];
};

bool shim_log_open(int fd);
uint64_t shim_log_take_lost(void);

/* Until released, the calling thread's warnings and errors are kept in buf instead of logged. */
void shim_log_hold(struct shim_log_record *buf, unsigned int cap);
unsigned int shim_log_release(void);

int shim_eal_init(int argc, char **argv);
bool shim_set_lcore(bool registered);
int shim_errno(void);
uint64_t shim_tsc(void);
/* How much of the heap is allocated, or else how large it is. */
uint64_t shim_heap_bytes(bool allocated);

/* rte_pktmbuf_pool_create, but laid out for the cache where there are no hugepages. */
struct rte_mempool *shim_pool_create(const char *name, unsigned n, unsigned cache, uint16_t room,
				     int socket, bool within_pages);

/* Copies a frame to a chain that starts with at most `first` bytes. NULL if the pool is empty. */
struct rte_mbuf *shim_mbuf_of(struct rte_mempool *pool, const uint8_t *frame, uint32_t len,
			      uint32_t first);
bool shim_ring_send(struct rte_ring *ring, struct rte_mempool *pool, const uint8_t *frame,
		    uint32_t len, uint32_t first);
/* Frees the next frame, having copied up to cap bytes of it. Returns that count, or -1 if empty. */
int shim_ring_receive(struct rte_ring *ring, uint8_t *buf, uint32_t cap);

/* The port that the named device provides, or -1. */
int shim_find_port(const char *device);
/* The options that a port's device was probed with. */
const char *shim_device_args(uint16_t port);
bool shim_link_up(uint16_t port);
/* Makes a transmit queue pad runts, and join chains unless it can send them. NULL on failure. */
const struct rte_eth_rxtx_callback *shim_fit_frames(uint16_t port, uint16_t queue, bool chains);
bool shim_tap_lift_tx_limit(uint16_t port);

#endif
