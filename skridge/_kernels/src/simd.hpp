// Compiler vector types, and scratch memory aligned for them.

#define SKRIDGE_INLINE inline __attribute__((always_inline))
#define SKRIDGE_OUTLINE __attribute__((noinline))  // a hot loop gets all the registers
#define SKRIDGE_UNROLL _Pragma("GCC unroll 20")

template <class T, int Bytes>
struct VectorOf {
    typedef T type __attribute__((vector_size(Bytes)));
};
template <class T>
using Vec = typename VectorOf<T, SKRIDGE_VECTOR_BYTES>::type;
template <class T>
constexpr int lanes = SKRIDGE_VECTOR_BYTES / sizeof(T);

constexpr Index round_up(Index n, Index step) { return (n + step - 1) / step * step; }

template <class V, class T>
SKRIDGE_INLINE V load(const T* source) {
    V v;
    std::memcpy(&v, source, sizeof v);
    return v;
}

template <class V, class T>
SKRIDGE_INLINE void store(T* destination, V v) {
    std::memcpy(destination, &v, sizeof v);
}

// Keeps `v` in a register. Compilers would load it for each use, and be bound by those loads.
template <class V>
SKRIDGE_INLINE void load_once([[maybe_unused]] V& v) {
#if defined(__x86_64__) && !(defined(SKRIDGE_EMULATE_AVX512) && SKRIDGE_VECTOR_BYTES == 64)
    asm("" : "+v"(v));
#endif
}

// Steps one pointer through rows. Compilers would keep one for each row, and run out of registers.
template <class T>
SKRIDGE_INLINE void advance(T*& pointer, Index step) {
    pointer += step;
    asm("" : "+r"(pointer));
}

template <class T>
SKRIDGE_INLINE Vec<T> splat(T value) { return value - Vec<T>{}; }

template <class V>
SKRIDGE_INLINE V larger(V a, V b) { return a > b ? a : b; }

template <class V>
SKRIDGE_INLINE V smaller(V a, V b) { return a < b ? a : b; }

template <class V>
SKRIDGE_INLINE V square_root(V v) {
    for (unsigned lane = 0; lane < sizeof v / sizeof v[0]; ++lane) v[lane] = std::sqrt(v[lane]);
    return v;
}

// One bit per lane, set where that lane is negative.
SKRIDGE_INLINE unsigned sign_bits(Vec<std::int32_t> v) {
#ifdef SKRIDGE_SIGN_BITS
    return SKRIDGE_SIGN_BITS(v);
#else
    unsigned bits = 0;
    for (int lane = 0; lane < lanes<std::int32_t>; ++lane) bits |= unsigned(v[lane] < 0) << lane;
    return bits;
#endif
}

// For each pattern of up to 8 bits, the numbers of those that are set.
struct SetBits {
    std::int32_t of[256][8] = {};
    constexpr SetBits() {
        for (int bits = 0; bits < 256; ++bits)
            for (int bit = 0, count = 0; bit < 8; ++bit)
                if (bits >> bit & 1) of[bits][count++] = bit;
    }
};

// The numbers of the `bits` that are set, in the first lanes.
SKRIDGE_INLINE Vec<std::int32_t> set_bits(unsigned bits) {
    using V = Vec<std::int32_t>;
    V found{};
    if constexpr (lanes<std::int32_t> <= 8) {
        static constexpr SetBits table;
        return load<V>(table.of[bits]);
    }
#ifdef SKRIDGE_COMPRESS
    for (int lane = 0; lane < lanes<std::int32_t>; ++lane) found[lane] = lane;
    return V(SKRIDGE_COMPRESS(bits, found));
#else
    for (int count = 0; bits; bits &= bits - 1) found[count++] = __builtin_ctz(bits);
    return found;
#endif
}

// Zero-filled scratch memory.
template <class T>
class Buffer {
  public:
    explicit Buffer(Index size) : Buffer(nullptr, 0, size) {}
    // A copy followed by `slack` zeros, which lets whole vectors run past the last pixel.
    Buffer(const T* source, Index size, Index slack)
        : data_(static_cast<T*>(operator new((size + slack) * sizeof(T), alignment))) {
        if (size) std::memcpy(static_cast<void*>(data_), source, size * sizeof(T));
        std::memset(static_cast<void*>(data_ + size), 0, slack * sizeof(T));
    }
    Buffer(const Buffer&) = delete;
    ~Buffer() { operator delete(data_, alignment); }
    SKRIDGE_INLINE operator T*() const { return data_; }

  private:
    static constexpr std::align_val_t alignment{64};
    T* data_;
};
