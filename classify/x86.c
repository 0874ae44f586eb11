/*
 * The vector paths. Each packet has a 64-bit lane, first for its mbuf's lengths and then for
 * the eight bytes from its EtherType on. Loading lanes one by one beats the gather instructions.
 */
#ifdef __x86_64__
#include <immintrin.h>

#include "classify.h"

_Static_assert(offsetof(struct rte_mbuf, data_len) == offsetof(struct rte_mbuf, pkt_len) + 4,
	       "one load fetches both lengths");

/* An EtherType and the byte after it, as a little-endian lane holds them. */
enum {
	IS_IPV4 = 0x450008,
	IPV4_BITS = 0xffffff
};
enum {
	IS_IPV6 = 0x60dd86,
	IPV6_BITS = 0xf0ffff
};
enum {
	IS_MPLS = 0x4788,
	MPLS_BITS = 0xffff
};
enum {
	IPV4_DS_SHIFT = 24,
	MPLS_TC_SHIFT = 33
};

static inline __m128i load_pair(const uint8_t *low, const uint8_t *high)
{
	return _mm_castpd_si128(_mm_loadh_pd(
		_mm_castsi128_pd(_mm_loadl_epi64((const __m128i *)low)), (const double *)high));
}

static inline const uint8_t *lengths_of(const struct rte_mbuf *m)
{
	return (const uint8_t *)m + offsetof(struct rte_mbuf, pkt_len);
}

static inline TARGET_AVX2 __m256i load_lengths(struct rte_mbuf *const *m)
{
	return _mm256_set_m128i(load_pair(lengths_of(m[2]), lengths_of(m[3])),
				load_pair(lengths_of(m[0]), lengths_of(m[1])));
}

static inline TARGET_AVX2 __m256i load_heads(struct rte_mbuf *const *m, uint8_t **l3)
{
	uint8_t *p[4];
	for (unsigned k = 0; k < 4; k++)
		p[k] = rte_pktmbuf_mtod(m[k], uint8_t *) + ETH_LEN;
	__m256i heads =
		_mm256_set_m128i(load_pair(p[2] - 2, p[3] - 2), load_pair(p[0] - 2, p[1] - 2));
	for (unsigned k = 0; k < 4; k++)
		l3[k] = p[k];
	return heads;
}

static inline TARGET_AVX512 __m512i join(__m256i low, __m256i high)
{
	return _mm512_inserti64x4(_mm512_castsi256_si512(low), high, 1);
}

static inline TARGET_AVX512 __m512i field8(__m512i v, unsigned shift, uint64_t bits)
{
	return _mm512_and_si512(_mm512_srli_epi64(v, shift), _mm512_set1_epi64(bits));
}

static inline TARGET_AVX512 __mmask8 match8(__m512i v, uint64_t bits, uint64_t want)
{
	return _mm512_cmpeq_epi64_mask(field8(v, 0, bits), _mm512_set1_epi64(want));
}

TARGET_AVX512 uint32_t classify_avx512(struct burst *b, const struct tcmap *map)
{
	const __m512i ds_of_tc = _mm512_set1_epi64(load64(map->ds_of_tc));
	struct rte_mbuf *const *mbuf = b->mbuf;
	mask_t live = b->live, ipv4 = 0, ipv6 = 0, mpls = 0;
	__m512i bytes = _mm512_setzero_si512();

	for (unsigned i = 0, n = b->n; i < n; i += 8) {
		__m512i lengths = join(load_lengths(mbuf + i), load_lengths(mbuf + i + 4));
		__m512i len = field8(lengths, 0, UINT32_MAX);
		__mmask8 whole = _mm512_cmpeq_epi64_mask(len, field8(lengths, 32, UINT16_MAX));
		if (_mm512_mask_cmpge_epu64_mask(whole, len,
						 _mm512_set1_epi64(CLASSIFY_VECTOR_MIN)) != 0xff)
			continue;

		__m512i head = join(load_heads(mbuf + i, b->l3 + i),
				    load_heads(mbuf + i + 4, b->l3 + i + 4));
		__m512i ds = _mm512_srli_epi64(head, IPV4_DS_SHIFT);
		__mmask8 known = match8(head, IPV4_BITS, IS_IPV4);
		ipv4 |= (mask_t)known << i;
		if (known != 0xff) {
			__mmask8 v6 = match8(head, IPV6_BITS, IS_IPV6);
			__mmask8 label = match8(head, MPLS_BITS, IS_MPLS);
			ds = _mm512_mask_or_epi64(ds, v6, field8(head, 12, 0xf0),
						  field8(head, 28, 0x0f));
			ds = _mm512_mask_mov_epi64(
				ds, label,
				_mm512_shuffle_epi8(ds_of_tc, field8(head, MPLS_TC_SHIFT, 7)));
			ipv6 |= (mask_t)v6 << i;
			mpls |= (mask_t)label << i;
			known |= v6 | label;
		}
		bytes = _mm512_mask_add_epi64(bytes, known & live >> i, bytes, len);
		_mm_storel_epi64((__m128i *)(b->ds + i), _mm512_cvtepi64_epi8(ds));
		_mm256_storeu_si256((__m256i *)(b->len + i), _mm512_cvtepi64_epi32(len));
	}
	b->ipv4 = ipv4 & live;
	b->ipv6 = ipv6 & live;
	b->mpls = mpls & live;
	uint32_t sum = _mm512_reduce_add_epi64(bytes);
	return sum + classify_rest(b, map);
}

static inline TARGET_AVX2 __m256i field4(__m256i v, unsigned shift, uint64_t bits)
{
	return _mm256_and_si256(_mm256_srli_epi64(v, shift), _mm256_set1_epi64x(bits));
}

static inline TARGET_AVX2 __m256i match4(__m256i v, uint64_t bits, uint64_t want)
{
	return _mm256_cmpeq_epi64(field4(v, 0, bits), _mm256_set1_epi64x(want));
}

static inline TARGET_AVX2 mask_t lanes4(__m256i v)
{
	return _mm256_movemask_pd(_mm256_castsi256_pd(v));
}

static inline TARGET_AVX2 __m128i narrow4(__m256i v)
{
	return _mm256_castsi256_si128(
		_mm256_permutevar8x32_epi32(v, _mm256_setr_epi32(0, 2, 4, 6, 0, 0, 0, 0)));
}

TARGET_AVX2 uint32_t classify_avx2(struct burst *b, const struct tcmap *map)
{
	const __m256i ds_of_tc = _mm256_set1_epi64x(load64(map->ds_of_tc));
	struct rte_mbuf *const *mbuf = b->mbuf;
	mask_t ipv4 = 0, ipv6 = 0, mpls = 0;
	__m256i bytes = _mm256_setzero_si256();

	/* Only whole groups: leaving out padding lanes costs more than the scalar path here. */
	for (unsigned i = 0, n = b->n; i + 4 <= n; i += 4) {
		__m256i lengths = load_lengths(mbuf + i);
		__m256i len = field4(lengths, 0, UINT32_MAX);
		__m256i whole = _mm256_cmpeq_epi64(len, field4(lengths, 32, UINT16_MAX));
		__m256i long_enough =
			_mm256_cmpgt_epi64(len, _mm256_set1_epi64x(CLASSIFY_VECTOR_MIN - 1));
		if (lanes4(_mm256_and_si256(whole, long_enough)) != 0xf)
			continue;

		__m256i head = load_heads(mbuf + i, b->l3 + i);
		__m256i ds = _mm256_srli_epi64(head, IPV4_DS_SHIFT);
		__m256i known = match4(head, IPV4_BITS, IS_IPV4);
		ipv4 |= lanes4(known) << i;
		if (lanes4(known) != 0xf) {
			__m256i v6 = match4(head, IPV6_BITS, IS_IPV6);
			__m256i label = match4(head, MPLS_BITS, IS_MPLS);
			ds = _mm256_blendv_epi8(
				ds, _mm256_or_si256(field4(head, 12, 0xf0), field4(head, 28, 0x0f)),
				v6);
			ds = _mm256_blendv_epi8(
				ds, _mm256_shuffle_epi8(ds_of_tc, field4(head, MPLS_TC_SHIFT, 7)),
				label);
			ipv6 |= lanes4(v6) << i;
			mpls |= lanes4(label) << i;
			known = _mm256_or_si256(known, _mm256_or_si256(v6, label));
		}
		bytes = _mm256_add_epi64(bytes, _mm256_and_si256(len, known));
		store32(b->ds + i, _mm_cvtsi128_si32(_mm_shuffle_epi8(narrow4(ds),
								      _mm_set1_epi32(0x0c080400))));
		_mm_storeu_si128((__m128i *)(b->len + i), narrow4(len));
	}
	b->ipv4 = ipv4;
	b->ipv6 = ipv6;
	b->mpls = mpls;
	uint32_t sum = bytes[0] + bytes[1] + bytes[2] + bytes[3];
	return sum + classify_rest(b, map);
}
#endif
