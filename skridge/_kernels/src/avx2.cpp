// The kernels on 256-bit vectors.
#include "api.hpp"

#if defined(__x86_64__)
#define SKRIDGE_VECTOR_BYTES 32
#define SKRIDGE_REGISTERS 16
#define SKRIDGE_SIGN_BITS(v) _mm256_movemask_ps((__m256)(v))

SKRIDGE_BEGIN_TARGET("avx2,fma,bmi,popcnt")
namespace skridge::avx2 {
#include "target.hpp"
}
SKRIDGE_END_TARGET
#endif
