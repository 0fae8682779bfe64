// Moving patches between an image and vectors that hold one patch per lane.

// Pixels move four at a time, so up to three after a patch are read, or have zero added.
constexpr int quad = 4;

template <class T>
using Quad = typename VectorOf<T, quad * sizeof(T)>::type;

#if defined(__clang__) || __GNUC__ >= 12
#define SKRIDGE_SHUFFLES
#if SKRIDGE_VECTOR_BYTES == 16
#define SKRIDGE_EACH_QUAD(pattern) pattern(0)
#elif SKRIDGE_VECTOR_BYTES == 32
#define SKRIDGE_EACH_QUAD(pattern) pattern(0), pattern(4)
#else
#define SKRIDGE_EACH_QUAD(pattern) pattern(0), pattern(4), pattern(8), pattern(12)
#endif
#define SKRIDGE_LOW(q) q, q + lanes<float>, q + 1, q + 1 + lanes<float>
#define SKRIDGE_HIGH(q) SKRIDGE_LOW(q + 2)
#define SKRIDGE_LOW_PAIR(q) q, q + 1, q + lanes<float>, q + 1 + lanes<float>
#define SKRIDGE_HIGH_PAIR(q) SKRIDGE_LOW_PAIR(q + 2)
#define SKRIDGE_MIX(a, b, pattern) __builtin_shufflevector(a, b, SKRIDGE_EACH_QUAD(pattern))

// Transposes each 4x4 block of the four vectors.
SKRIDGE_INLINE void transpose(Vec<float> (&v)[quad]) {
    const auto a = SKRIDGE_MIX(v[0], v[1], SKRIDGE_LOW), b = SKRIDGE_MIX(v[0], v[1], SKRIDGE_HIGH);
    const auto c = SKRIDGE_MIX(v[2], v[3], SKRIDGE_LOW), d = SKRIDGE_MIX(v[2], v[3], SKRIDGE_HIGH);
    v[0] = SKRIDGE_MIX(a, c, SKRIDGE_LOW_PAIR);
    v[1] = SKRIDGE_MIX(a, c, SKRIDGE_HIGH_PAIR);
    v[2] = SKRIDGE_MIX(b, d, SKRIDGE_LOW_PAIR);
    v[3] = SKRIDGE_MIX(b, d, SKRIDGE_HIGH_PAIR);
}

// v[x][lane] = pixel[corner[lane] + x]
SKRIDGE_INLINE void load_quads(const float* pixel, const Index* corner, Vec<float> (&v)[quad]) {
    SKRIDGE_UNROLL
    for (int i = 0; i < quad; ++i) {
#define SKRIDGE_QUAD(q) load<Quad<float>>(pixel + corner[q + i])
#define SKRIDGE_PAIR(q) __builtin_shufflevector(SKRIDGE_QUAD(q), SKRIDGE_QUAD(q + 4), 0, 1, 2, 3, 4, 5, 6, 7)
#if SKRIDGE_VECTOR_BYTES == 16
        v[i] = SKRIDGE_QUAD(0);
#elif SKRIDGE_VECTOR_BYTES == 32 && !defined(__clang__)
        // GCC joins two halves through a needless register move unless told how.
        v[i] = _mm256_insertf128_ps(_mm256_castps128_ps256(SKRIDGE_QUAD(0)), SKRIDGE_QUAD(4), 1);
#elif SKRIDGE_VECTOR_BYTES == 32
        v[i] = SKRIDGE_PAIR(0);
#else
        v[i] = __builtin_shufflevector(SKRIDGE_PAIR(0), SKRIDGE_PAIR(8), 0, 1, 2, 3, 4, 5, 6, 7, 8, 9,
                                       10, 11, 12, 13, 14, 15);
#endif
    }
    transpose(v);
}
#endif

template <class T, class V>
SKRIDGE_INLINE void load_quads(const T* pixel, const Index* corner, V (&v)[quad]) {
    SKRIDGE_UNROLL
    for (int x = 0; x < quad; ++x) {
        V column;
        SKRIDGE_UNROLL
        for (int lane = 0; lane < lanes<T>; ++lane) column[lane] = pixel[corner[lane] + x];
        v[x] = column;
    }
}

// Calls sink(i, pixels) for each pixel i of the patches at `corners`, in every channel.
template <class T, class Sink>
SKRIDGE_OUTLINE void read_patches(Planes<const T> image, const Groups& groups,
                                 const std::int32_t* corners, Sink sink) {
    Index corner[lanes<T>];
    for (int lane = 0; lane < lanes<T>; ++lane) corner[lane] = corners[lane];
    const Index width = groups.patch.width, height = groups.patch.height, depth = groups.patch.depth;
    Index i = 0;
    for (Index channel = 0; channel < image.channels; ++channel)
        for (Index z = 0; z < depth; ++z) {
            const T* row = image.data + channel * image.plane_size() + z * image.shape.area();
            for (Index y = 0; y < height; ++y, row += image.shape.width, i += width) {
                Vec<T> v[quad];
                Index x = 0;
                for (; x + quad <= width; x += quad) {
                    load_quads(row + x, corner, v);
                    SKRIDGE_UNROLL
                    for (int q = 0; q < quad; ++q) sink(i + x + q, v[q]);
                }
                if (x == width) continue;
                load_quads(row + x, corner, v);
                sink(i + x, v[0]);
                if (x + 1 < width) sink(i + x + 1, v[1]);
                if (x + 2 < width) sink(i + x + 2, v[2]);
            }
        }
}

// Adds patches, times the window, to a private copy of the sums, which `finish` hands over.
template <class T>
class Aggregator {
    using V = Vec<T>;

  public:
    Aggregator(Sums<T> sums, const Groups& groups)
        : sums_(sums), depth_(groups.patch.depth), height_(groups.patch.height), width_(groups.patch.width),
          quads_(round_up(width_, quad) / quad), total_(sums.total.size() + 2 * quad),
          staged_(height_ * quads_ * quad), window_(groups.patch.size()) {
        for (Index i = 0; i < groups.patch.size(); ++i) window_[i] = splat(sums.window[i]);
    }

    // `patch` holds the pixels of one patch per lane, already times `weight`.
    SKRIDGE_OUTLINE void add(const V* patch, V weight, const std::int32_t* corners, int used_lanes) {
        for (int lane = 0; lane < used_lanes; ++lane) sums_.weight[corners[lane]] += weight[lane];
        for (Index channel = 0; channel < sums_.total.channels; ++channel)
            for (Index z = 0; z < depth_; ++z, patch += height_ * width_) {
                stage(patch, window_ + z * height_ * width_);
                T* plane = total_ + channel * sums_.total.plane_size() + z * sums_.total.shape.area();
                switch (quads_) {
                    case 1: add_staged<1>(plane, corners, used_lanes); break;
                    case 2: add_staged<2>(plane, corners, used_lanes); break;
                    case 3: add_staged<3>(plane, corners, used_lanes); break;
                    default: add_staged<0>(plane, corners, used_lanes);
                }
            }
    }

    void finish() {
        for (Index i = 0, size = sums_.total.size(); i < size; ++i) sums_.total.data[i] += total_[i];
    }

  private:
#ifdef SKRIDGE_SHUFFLES
    static constexpr bool shuffled = std::is_same_v<T, float>;
#else
    static constexpr bool shuffled = false;
#endif

    // Where a lane's four pixels lie within each four staged vectors.
    static constexpr int staged_place(int lane) {
        return shuffled ? lane % quad * lanes<T> + lane / quad * quad : lane * quad;
    }

    SKRIDGE_INLINE void stage(const V* patch, const V* window) {
        V* staged = staged_;
        const Index width = width_, height = height_;
        for (Index y = 0; y < height; ++y, patch += width, window += width) {
            Index x = 0;
            for (; x + quad <= width; x += quad, staged += quad) stage_quads(patch + x, window + x, quad, staged);
            if (x == width) continue;
            stage_quads(patch + x, window + x, width - x, staged);
            staged += quad;
        }
    }

    static SKRIDGE_INLINE void stage_quads(const V* patch, const V* window, Index count, V* staged) {
        V v[quad];
        SKRIDGE_UNROLL
        for (int q = 0; q < quad; ++q) v[q] = q < count ? patch[q] * window[q] : V{};
        if constexpr (shuffled) {
            transpose(v);
            SKRIDGE_UNROLL
            for (int q = 0; q < quad; ++q) staged[q] = v[q];
        } else {
            for (int lane = 0; lane < lanes<T>; ++lane)
                for (int q = 0; q < quad; ++q) reinterpret_cast<T*>(staged)[lane * quad + q] = v[q][lane];
        }
    }

    // Patch by patch: neighbouring lanes overlap, and a load that straddles a recent store has to
    // wait for it. `Quads` is the patch's width in quads, if that is known when compiling.
    template <int Quads>
    SKRIDGE_INLINE void add_staged(T* plane, const std::int32_t* corners, int used_lanes) const {
        const Index pitch = sums_.total.shape.width, quads = Quads ? Quads : quads_, height = height_;
        const T* staged = reinterpret_cast<const T*>(&staged_[0]);
        for (int lane = 0; lane < used_lanes; ++lane) {
            const T* source = staged + staged_place(lane);
            T* row = plane + corners[lane];
            for (Index y = 0; y < height; ++y, row += pitch)
                for (Index q = 0; q < quads; ++q, source += quad * lanes<T>)
                    store(row + q * quad, load<Quad<T>>(row + q * quad) + load<Quad<T>>(source));
        }
    }

    Sums<T> sums_;
    Index depth_, height_, width_, quads_;
    Buffer<T> total_;
    Buffer<V> staged_, window_;
};

// The first `count` of `source`, the last of them repeated to fill the lanes.
template <int Lanes, class T>
SKRIDGE_INLINE void fill_lanes(const T* source, Index stride, int count, T* destination) {
    for (int lane = 0; lane < Lanes; ++lane) destination[lane] = source[std::min(lane, count - 1) * stride];
}

// A copy of planes that `read_patches` can run over the end of.
template <class T>
struct Padded : Planes<const T> {
    explicit Padded(Planes<const T> source) : Planes<const T>(source), memory(source.data, source.size(), quad) {
        this->data = memory;
    }
    Buffer<T> memory;
};

// Calls filter(image, first group, corners as (k, lanes), lanes in use) until all groups are done.
// Lanes never span two images, so an image's sums do not depend on its neighbours.
template <class T, class Filter>
SKRIDGE_INLINE void for_each_lanes(const Groups& groups, Index images, Filter filter) {
    const Index k = groups.k;
    Buffer<std::int32_t> corners(k * lanes<T>);
    for (Index image = 0; image < images; ++image)
        for (Index g = 0; g < groups.count; g += lanes<T>) {
            const int used = int(std::min(Index(lanes<T>), groups.count - g));
            const Index first = image * groups.count + g;
            for (Index j = 0; j < k; ++j)
                fill_lanes<lanes<T>>(groups.corners + first * k + j, k, used, corners + j * lanes<T>);
            filter(image, first, corners, used);
        }
}

// patches: (groups, channels * n, k), the paper's Y for each group.
template <class T>
void gather(Planes<const T> source, const Groups& groups, T* patches) {
    const Padded<T> image(source);
    const Index k = groups.k, rows = image.channels * groups.patch.size();
    const int count = std::min(groups.k, lanes<T>);
    for (Index g = 0; g < image.images * groups.count; ++g)
        for (Index next = 0; next < k; next += count) {
            const Index j = std::min(next, k - count);  // the last vector overlaps the one before
            std::int32_t corners[lanes<T>];
            fill_lanes<lanes<T>>(groups.corners + g * k + j, 1, count, corners);
            T* column = patches + g * rows * k + j;
            read_patches<T>(image, groups, corners, [=](Index i, Vec<T> v) {
                if (count == lanes<T>) store(column + i * k, v);
                else for (int lane = 0; lane < count; ++lane) column[i * k + lane] = v[lane];
            });
        }
}

template <class T>
void aggregate(const T* patches, const T* weights, const Groups& groups, Sums<T> sums) {
    const Index k = groups.k, rows = sums.total.channels * groups.patch.size();
    const Index total = sums.total.images * groups.count;
    const T* end = patches + total * rows * k;
    Aggregator<T> aggregator(sums, groups);
    Buffer<Vec<T>> patch(rows);
    for (Index g = 0; g < total; ++g)
        for (Index j = 0; j < k; j += lanes<T>) {
            const int count = int(std::min(Index(lanes<T>), k - j));
            T values[lanes<T>];
            fill_lanes<lanes<T>>(weights + g * k + j, 1, count, values);
            const auto weight = load<Vec<T>>(values);
            for (Index i = 0; i < rows; ++i) {
                const T* source = patches + (g * rows + i) * k + j;
                if (end - source < lanes<T>) {
                    fill_lanes<lanes<T>>(source, 1, count, values);
                    source = values;
                }
                patch[i] = weight * load<Vec<T>>(source);
            }
            aggregator.add(patch, weight, groups.corners + g * k + j, count);
        }
    aggregator.finish();
}

// Weighted sums over the patch that starts at each pixel or, if `backward`, over the corners of
// the patches that cover it. The window is separable, and zeros lie beyond the edges.
template <class T>
void window_sums(Planes<const T> image, Window<T> window, bool backward, T* out) {
    const Extent shape = image.shape;
    const Index step = backward ? -1 : 1, size = shape.width;
    // How many of `taps` factors fall inside an axis of this `side`, from `position` on.
    const auto inside = [=](Index taps, Index position, Index side) {
        return std::min(taps, backward ? position + 1 : side - position);
    };
    Buffer<T> padded(size + 2 * window.shape.width);
    T* line = padded + window.shape.width;
    for (Index row = 0; row < image.images * shape.depth * shape.height; ++row, out += size) {
        std::fill(line, line + size, T(0));
        std::fill(out, out + size, T(0));
        const Index depth = inside(window.shape.depth, row / shape.height % shape.depth, shape.depth);
        const Index height = inside(window.shape.height, row % shape.height, shape.height);
        for (Index z = 0; z < depth; ++z)
            for (Index y = 0; y < height; ++y) {
                const T* source = image.data + (row + step * (z * shape.height + y)) * size;
                const T factor = window.deep[z] * window.down[y];
                for (Index x = 0; x < size; ++x) line[x] += factor * source[x];
            }
        for (Index i = 0; i < window.shape.width; ++i) {
            const T *source = line + step * i, factor = window.across[i];
            for (Index x = 0; x < size; ++x) out[x] += factor * source[x];
        }
    }
}
