/* What Go cannot call in DPDK directly: macros, thread-local state and stdio streams. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct rte_mbuf;
struct rte_mempool;
struct rte_ring;

/* One log message. It is smaller than PIPE_BUF, so it crosses a pipe whole. */
struct dpdk_log_record {
	uint8_t level; /* RTE_LOG_* */
	char text[511];
};

bool dpdk_log_open(int fd);
uint64_t dpdk_log_take_lost(void);

/* Until released, the calling thread's warnings and errors are kept in buf instead of logged. */
void dpdk_log_hold(struct dpdk_log_record *buf, unsigned int cap);
unsigned int dpdk_log_release(void);

int dpdk_eal_init(int argc, char **argv);
int dpdk_errno(void);

/* rte_pktmbuf_pool_create, but laid out for the cache where there are no hugepages. */
struct rte_mempool *dpdk_pool_create(const char *name, unsigned n, unsigned cache, int socket,
				     bool within_pages);

/*
 * Copies bytes, and as many zeros after them, to a chain whose first segment has at most `first`.
 * Returns NULL if the pool is empty.
 */
struct rte_mbuf *dpdk_mbuf_of(struct rte_mempool *pool, const uint8_t *bytes, uint32_t len,
			      uint32_t zeros, uint32_t first);
int dpdk_ring_receive(struct rte_ring *ring, uint8_t *buf, uint32_t cap);

/* The port that the named device provides, or -1. */
int dpdk_find_port(const char *device);
/* The options that a port's device was probed with. */
const char *dpdk_device_args(uint16_t port);
bool dpdk_link_up(uint16_t port);
