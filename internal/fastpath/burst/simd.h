/* The variants of the burst loops. */
#pragma once

#include <stdbool.h>

enum simd {
	SIMD_PORTABLE,
	SIMD_AVX2,
	SIMD_AVX512,
	SIMD_COUNT
};

#define TARGET_AVX2 __attribute__((target("avx2,bmi,bmi2,popcnt")))
#define TARGET_AVX512 __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,bmi,bmi2,popcnt")))

/* Reports whether this CPU and its operating system run a variant. */
bool simd_supported(enum simd simd);
