/* A mempool on top of malloc. A real pool would hide overruns and stale pointers from ASan. */
#include <sanitizer/asan_interface.h>

#include "fuzz.h"

enum {
	HEADER = RTE_CACHE_LINE_SIZE, /* the pool's own, which DPDK reads before an mbuf */
	REDZONE = 64,		      /* the private area, between an mbuf and its headroom */
	ROOM = RTE_MBUF_DEFAULT_BUF_SIZE,
	SIZE = sizeof(struct rte_mbuf) + REDZONE + ROOM,
	CRAMPED_HEADROOM = 8
};

static struct rte_mempool *pool;
static unsigned in_use, until_failure;

static struct rte_mbuf *allocate(void)
{
	uint8_t *object = aligned_alloc(RTE_CACHE_LINE_SIZE, HEADER + SIZE);
	REQUIRE(object != NULL);
	struct rte_mbuf *m = (struct rte_mbuf *)(object + HEADER);
	*m = (struct rte_mbuf){.buf_addr = (uint8_t *)(m + 1) + REDZONE,
			       .buf_len = ROOM,
			       .priv_size = REDZONE,
			       .pool = pool,
			       .nb_segs = 1,
			       .refcnt = 1};
	ASAN_POISON_MEMORY_REGION(m + 1, REDZONE);
	in_use++;
	return m;
}

static int take(struct rte_mempool *mp __rte_unused, void **objects, unsigned n)
{
	if (until_failure && --until_failure == 0)
		return -ENOBUFS;
	for (unsigned k = 0; k < n; k++)
		objects[k] = allocate();
	return 0;
}

static int give_back(struct rte_mempool *mp __rte_unused, void *const *objects, unsigned n)
{
	for (unsigned k = 0; k < n; k++)
		free((uint8_t *)objects[k] - HEADER);
	in_use -= n;
	return 0;
}

static int prepare(struct rte_mempool *mp __rte_unused)
{
	return 0;
}

static unsigned count(const struct rte_mempool *mp)
{
	return mp->size - in_use;
}

void mbufs_create(void)
{
	static const struct rte_mempool_ops ops = {.name = "malloc",
						   .alloc = prepare,
						   .enqueue = give_back,
						   .dequeue = take,
						   .get_count = count};
	struct rte_pktmbuf_pool_private sizes = {.mbuf_data_room_size = ROOM,
						 .mbuf_priv_size = REDZONE};
	REQUIRE(rte_mempool_register_ops(&ops) >= 0);
	pool = rte_mempool_create_empty("fuzz", 1 << 20, SIZE, 0, sizeof(sizes), SOCKET_ID_ANY, 0);
	REQUIRE(pool != NULL && rte_mempool_set_ops_byname(pool, ops.name, NULL) == 0);
	rte_pktmbuf_pool_init(pool, &sizes);
}

void mbufs_fail_at(unsigned allocation)
{
	until_failure = allocation;
}

struct rte_mempool *mbufs_pool(void)
{
	return pool;
}

unsigned mbufs_in_use(void)
{
	return in_use;
}

static void poison_tails(struct rte_mbuf *m)
{
	for (; m; m = m->next)
		ASAN_POISON_MEMORY_REGION(rte_pktmbuf_mtod(m, uint8_t *) + m->data_len,
					  rte_pktmbuf_tailroom(m));
}

struct rte_mbuf *mbufs_frame(const struct arrival *a, const uint8_t *frame, unsigned len)
{
	struct rte_mbuf *head = allocate(), *m = head;
	unsigned room = a->split ? a->split * 4u : RTE_MBUF_DEFAULT_DATAROOM;
	head->pkt_len = len;
	for (;; room = RTE_MBUF_DEFAULT_DATAROOM) {
		m->data_off = a->cramped ? CRAMPED_HEADROOM : RTE_PKTMBUF_HEADROOM;
		m->data_len = RTE_MIN(len, room);
		memcpy(rte_pktmbuf_mtod(m, uint8_t *), frame, m->data_len);
		frame += m->data_len;
		len -= m->data_len;
		if (len == 0)
			break;
		m = m->next = allocate();
		head->nb_segs++;
	}
	poison_tails(head);
	return head;
}

/* The linker sends the stages' calls here, so that copies and fragments are guarded too. */
typeof(rte_pktmbuf_copy) __real_rte_pktmbuf_copy, __wrap_rte_pktmbuf_copy;

struct rte_mbuf *__wrap_rte_pktmbuf_copy(const struct rte_mbuf *m, struct rte_mempool *mp,
					 uint32_t offset, uint32_t length)
{
	/* A fragment starts in a fresh mbuf, but its packet was copied just before. */
	static struct origin latest;
	if (origin_of((struct rte_mbuf *)m)->known)
		latest = *origin_of((struct rte_mbuf *)m);
	struct rte_mbuf *copy = __real_rte_pktmbuf_copy(m, mp, offset, length);
	if (copy)
		*origin_of(copy) = latest;
	poison_tails(copy);
	return copy;
}
