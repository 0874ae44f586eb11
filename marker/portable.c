#include "marker.h"

#define METER_NAME meter_portable
#define METER_TARGET
#define sum burst_bytes

/* Gathers the low bit of eight bytes. */
static inline mask_t low_bits(uint64_t bytes)
{
	return (bytes & 0x0101010101010101) * 0x0102040810204080 >> 56;
}

static inline struct ds_bits read_bits(const struct burst *b, uint64_t dscps)
{
	struct ds_bits bits = {0};
	for (unsigned i = 0; i < b->n; i += 8) {
		uint64_t ds = rte_le_to_cpu_64(load64(b->ds + i));
		bits.ecn_low |= low_bits(ds) << i;
		bits.ecn_high |= low_bits(ds >> 1) << i;
	}
	for (unsigned i = b->n; i-- > 0;)
		bits.dscp = bits.dscp * 2 + ds_in(dscps, b->ds[i]);
	return bits;
}

#include "meter_body.h"
