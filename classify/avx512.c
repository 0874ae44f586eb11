#ifdef __x86_64__
#include <immintrin.h>

#include "classify.h"

#define CLASSIFIER classifier_avx512
#define TARGET TARGET_AVX512
#define LANES 16

typedef uint32_t lanes __attribute__((vector_size(4 * LANES)));
typedef __mmask16 truth;

struct words {
	lanes w[4];
};

static inline TARGET __m256i load_pair(const uint8_t *low, const uint8_t *high)
{
	return _mm256_loadu2_m128i((const __m128i *)high, (const __m128i *)low);
}

/* Loading and transposing beats the gather instructions. */
static __rte_always_inline TARGET struct words load_words(const uint8_t *const *p, unsigned at)
{
	__m512i r[4];
#pragma GCC unroll 4
	for (unsigned k = 0; k < 4; k++)
		r[k] = _mm512_inserti64x4(
			_mm512_castsi256_si512(load_pair(p[k] + at, p[k + 4] + at)),
			load_pair(p[k + 8] + at, p[k + 12] + at), 1);
	const __m512i a = _mm512_unpacklo_epi32(r[0], r[1]), b = _mm512_unpacklo_epi32(r[2], r[3]);
	const __m512i c = _mm512_unpackhi_epi32(r[0], r[1]), d = _mm512_unpackhi_epi32(r[2], r[3]);
	return (struct words){
		{(lanes)_mm512_unpacklo_epi64(a, b), (lanes)_mm512_unpackhi_epi64(a, b),
		 (lanes)_mm512_unpacklo_epi64(c, d), (lanes)_mm512_unpackhi_epi64(c, d)}};
}

static inline TARGET truth equal(lanes a, lanes b)
{
	return _mm512_cmpeq_epi32_mask((__m512i)a, (__m512i)b);
}

static inline TARGET truth less(lanes a, lanes b)
{
	return _mm512_cmplt_epi32_mask((__m512i)a, (__m512i)b);
}

static inline TARGET lanes pick(truth t, lanes a, lanes b)
{
	return (lanes)_mm512_mask_blend_epi32(t, (__m512i)b, (__m512i)a);
}

static inline TARGET mask_t bits_of(truth t)
{
	return t;
}

static inline TARGET lanes look_up(uint64_t table, lanes v)
{
	return (lanes)_mm512_shuffle_epi8(_mm512_set1_epi64(table), (__m512i)v);
}

static inline TARGET void store_bytes(uint8_t *p, lanes v)
{
	_mm_storeu_si128((__m128i *)p, _mm512_cvtepi32_epi8((__m512i)v));
}

#include "vector_body.h"
#endif
