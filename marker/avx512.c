#ifdef __x86_64__
#include <immintrin.h>

#include "marker.h"

#define METER_NAME meter_avx512
#define METER_TARGET TARGET_AVX512

/* A DSCP's high three bits choose a byte of the set, and its low three a bit of that. */
static inline TARGET_AVX512 struct ds_bits read_bits(const struct burst *b, uint64_t dscps)
{
	const __m512i seven = _mm512_set1_epi8(7), ds = _mm512_load_si512(b->ds);
	__m512i byte =
		_mm512_shuffle_epi8(_mm512_set1_epi64(dscps), _mm512_srli_epi16(ds, 5) & seven);
	__m512i bit = _mm512_shuffle_epi8(_mm512_set1_epi64(0x8040201008040201),
					  _mm512_srli_epi16(ds, 2) & seven);
	return (struct ds_bits){
		.dscp = _mm512_test_epi8_mask(byte, bit),
		.ecn_low = _mm512_test_epi8_mask(ds, _mm512_set1_epi8(1)),
		.ecn_high = _mm512_test_epi8_mask(ds, _mm512_set1_epi8(2)),
	};
}

static inline TARGET_AVX512 uint32_t sum(const struct burst *b, mask_t mask)
{
	__m512i total = _mm512_setzero_si512();
	for (unsigned i = 0; i < b->n; i += 16)
		total = _mm512_mask_add_epi32(total, mask >> i, total,
					      _mm512_load_si512(b->len + i));
	return _mm512_reduce_add_epi32(total);
}

#include "meter_body.h"
#endif
