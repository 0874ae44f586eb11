#ifdef __x86_64__
#include <immintrin.h>

#include "classify.h"

#define CLASSIFIER classifier_avx2
#define TARGET TARGET_AVX2
#define LANES 8

typedef uint32_t lanes __attribute__((vector_size(4 * LANES)));
typedef int32_t truth __attribute__((vector_size(4 * LANES)));

struct words {
	lanes w[4];
};

/* Loading and transposing beats the gather instructions. */
static __rte_always_inline TARGET struct words load_words(const uint8_t *const *p, unsigned at)
{
	__m256i r[4];
#pragma GCC unroll 4
	for (unsigned k = 0; k < 4; k++)
		r[k] = _mm256_loadu2_m128i((const __m128i *)(p[k + 4] + at),
					   (const __m128i *)(p[k] + at));
	const __m256i a = _mm256_unpacklo_epi32(r[0], r[1]), b = _mm256_unpacklo_epi32(r[2], r[3]);
	const __m256i c = _mm256_unpackhi_epi32(r[0], r[1]), d = _mm256_unpackhi_epi32(r[2], r[3]);
	return (struct words){
		{(lanes)_mm256_unpacklo_epi64(a, b), (lanes)_mm256_unpackhi_epi64(a, b),
		 (lanes)_mm256_unpacklo_epi64(c, d), (lanes)_mm256_unpackhi_epi64(c, d)}};
}

static inline TARGET truth equal(lanes a, lanes b)
{
	return a == b;
}

static inline TARGET truth less(lanes a, lanes b)
{
	return (truth)a < (truth)b;
}

static inline TARGET lanes pick(truth t, lanes a, lanes b)
{
	return (lanes)_mm256_blendv_ps((__m256)b, (__m256)a, (__m256)t);
}

static inline TARGET mask_t bits_of(truth t)
{
	return (unsigned)_mm256_movemask_ps((__m256)t);
}

static inline TARGET lanes look_up(uint64_t table, lanes v)
{
	return (lanes)_mm256_shuffle_epi8(_mm256_set1_epi64x(table), (__m256i)v);
}

static inline TARGET void store_bytes(uint8_t *p, lanes v)
{
	const __m256i low = _mm256_shuffle_epi8((__m256i)v, _mm256_set1_epi32(0x0c080400));
	_mm_storel_epi64((__m128i *)p, _mm_unpacklo_epi32(_mm256_castsi256_si128(low),
							  _mm256_extracti128_si256(low, 1)));
}

#include "vector_body.h"
#endif
