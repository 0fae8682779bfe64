// The kernels on 512-bit vectors. With SKRIDGE_EMULATE_AVX512 the compiler splits them into
// narrower ones, so that this width can be tested on any x86 processor.
#include "api.hpp"

#if defined(__x86_64__)
#define SKRIDGE_VECTOR_BYTES 64
#define SKRIDGE_REGISTERS 32

#ifndef SKRIDGE_EMULATE_AVX512
#define SKRIDGE_SIGN_BITS(v) _mm512_movepi32_mask((__m512i)(v))
#define SKRIDGE_COMPRESS(bits, v) _mm512_mask_compress_epi32((__m512i)(v), bits, (__m512i)(v))
SKRIDGE_BEGIN_TARGET("avx512f,avx512vl,avx512dq,avx512bw,avx2,fma,bmi,popcnt")
#endif
namespace skridge::avx512 {
#include "target.hpp"
}
#ifndef SKRIDGE_EMULATE_AVX512
SKRIDGE_END_TARGET
#endif
#endif
