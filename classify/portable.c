#include "classify.h"

#define CLASSIFIER classifier_portable
#define TARGET
#define LANES 4

/* The compiler makes SSE or NEON of these. */
typedef uint32_t lanes __attribute__((vector_size(4 * LANES)));
typedef int32_t truth __attribute__((vector_size(4 * LANES)));
typedef uint8_t bytes __attribute__((vector_size(4 * LANES)));

struct words {
	lanes w[4];
};

static inline struct words load_words(const uint8_t *const *p, unsigned at)
{
	lanes r[4];
#pragma GCC unroll 4
	for (unsigned k = 0; k < 4; k++)
		memcpy(&r[k], p[k] + at, sizeof(*r));
	const lanes a = {r[0][0], r[1][0], r[0][1], r[1][1]},
		    b = {r[2][0], r[3][0], r[2][1], r[3][1]};
	const lanes c = {r[0][2], r[1][2], r[0][3], r[1][3]},
		    d = {r[2][2], r[3][2], r[2][3], r[3][3]};
	return (struct words){{{a[0], a[1], b[0], b[1]},
			       {a[2], a[3], b[2], b[3]},
			       {c[0], c[1], d[0], d[1]},
			       {c[2], c[3], d[2], d[3]}}};
}

static inline truth equal(lanes a, lanes b)
{
	return a == b;
}

static inline truth less(lanes a, lanes b)
{
	return (truth)a < (truth)b;
}

static inline lanes pick(truth t, lanes a, lanes b)
{
	return ((lanes)t & a) | (~(lanes)t & b);
}

static inline mask_t bits_of(truth t)
{
#ifdef __SSE2__
	return _mm_movemask_ps((__m128)t);
#else
	t &= (truth){1, 2, 4, 8};
	return t[0] + t[1] + t[2] + t[3];
#endif
}

static inline lanes look_up(uint64_t table, lanes v)
{
	return (lanes){table >> 8 * v[0], table >> 8 * v[1], table >> 8 * v[2], table >> 8 * v[3]};
}

static inline void store_bytes(uint8_t *p, lanes v)
{
	const bytes b = (bytes)v, low = {b[0], b[4], b[8], b[12], b[0], b[4], b[8], b[12],
					 b[0], b[4], b[8], b[12], b[0], b[4], b[8], b[12]};
	store32(p, ((lanes)low)[0]);
}

#include "vector_body.h"
