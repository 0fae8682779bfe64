// The kernels on 128-bit vectors, which every supported processor has (SSE2, NEON).
#include "api.hpp"

#define SKRIDGE_VECTOR_BYTES 16
#if defined(__x86_64__)
#define SKRIDGE_REGISTERS 16
#define SKRIDGE_SIGN_BITS(v) _mm_movemask_ps((__m128)(v))
#else
#define SKRIDGE_REGISTERS 32
#endif

namespace skridge::baseline {
#include "target.hpp"
}
