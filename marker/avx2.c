#ifdef __x86_64__
#include <immintrin.h>

#include "marker.h"

#define METER_NAME meter_avx2
#define METER_TARGET TARGET_AVX2

static inline TARGET_AVX2 mask_t top_bits(__m256i bytes)
{
	return (uint32_t)_mm256_movemask_epi8(bytes);
}

/* A DSCP's high three bits choose a byte of the set, and its low three a bit of that. */
static inline TARGET_AVX2 struct ds_bits read_bits(const struct burst *b, uint64_t dscps)
{
	const __m256i seven = _mm256_set1_epi8(7);
	struct ds_bits bits = {0};
	for (unsigned i = 0; i < b->n; i += 32) {
		__m256i ds = _mm256_load_si256((const __m256i *)(b->ds + i));
		__m256i byte = _mm256_shuffle_epi8(_mm256_set1_epi64x(dscps),
						   _mm256_srli_epi16(ds, 5) & seven);
		__m256i bit = _mm256_shuffle_epi8(_mm256_set1_epi64x(0x8040201008040201),
						  _mm256_srli_epi16(ds, 2) & seven);
		bits.dscp |= top_bits(_mm256_cmpeq_epi8(byte & bit, bit)) << i;
		bits.ecn_low |= top_bits(_mm256_slli_epi16(ds, 7)) << i;
		bits.ecn_high |= top_bits(_mm256_slli_epi16(ds, 6)) << i;
	}
	return bits;
}

static inline TARGET_AVX2 uint32_t sum(const struct burst *b, mask_t mask)
{
	__m256i total = _mm256_setzero_si256();
	for (size_t i = 0; i < b->n; i += 32) {
		/* Each lane's own bit comes to the top, where a masked load looks. */
		__m256i chosen = _mm256_sllv_epi32(_mm256_set1_epi32(mask >> i),
						   _mm256_setr_epi32(7, 6, 5, 4, 3, 2, 1, 0));
#pragma GCC unroll 4
		for (size_t k = 32; k > 0; k -= 8, chosen = _mm256_slli_epi32(chosen, 8))
			total = _mm256_add_epi32(
				total,
				_mm256_maskload_epi32((const int *)b->len + i + k - 8, chosen));
	}
	__m128i half =
		_mm_add_epi32(_mm256_castsi256_si128(total), _mm256_extracti128_si256(total, 1));
	half = _mm_add_epi32(half, _mm_srli_si128(half, 8));
	return _mm_cvtsi128_si32(half) + _mm_extract_epi32(half, 1);
}

#include "meter_body.h"
#endif
