// What every instruction set provides. module.cpp checks all arguments: kernels trust theirs.
#pragma once

// Standard headers come before any target pragma, so that the linker can never pick a copy of
// their templates that was compiled for a processor other than this one.
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <new>
#include <type_traits>
#include <vector>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

namespace skridge {

using Index = std::ptrdiff_t;

// Sizes along depth, height and width. An image is a volume one slice deep.
struct Extent {
    Index depth, height, width;
    Index area() const { return height * width; }
    Index size() const { return depth * area(); }
};

// A C-ordered array (channels, images, depth, height, width).
template <class T>
struct Planes {
    T* data;
    Index channels, images;
    Extent shape;
    Index plane_size() const { return images * shape.size(); }
    Index size() const { return channels * plane_size(); }
};

// For each image, `count` groups of `k` patches, each given by the flat index of its corner.
struct Groups {
    const std::int32_t* corners;
    Index count;
    int k;
    Extent patch;
};

// The corners of the reference patches along one axis.
struct Positions {
    const std::int32_t* data;
    Index count;
    const std::int32_t* begin() const { return data; }
    const std::int32_t* end() const { return data + count; }
};

struct Search {
    Positions slices, rows, columns;
    Extent patch, radius;
    int k;
    double spatial_penalty;
    bool sorted;
};

// A separable window over a patch, as its factor along each axis.
template <class T>
struct Window {
    const T *deep, *down, *across;
    Extent shape;
};

// Sums of weighted patches, and of their weights at each patch's corner.
template <class T>
struct Sums {
    Planes<T> total;
    T* weight;
    const T* window;  // shaped like a patch
};

// The noise's covariance between two pixels of a slice, over their variance. Zero beyond `max_lag`.
template <class T>
struct Autocovariance {
    const T* data;  // (2 * max_lag + 1, 2 * max_lag + 1), centred; null for white noise
    Index max_lag;
    T at(Index down, Index across) const {
        if (std::max(std::abs(down), std::abs(across)) > max_lag) return 0;
        return data[(max_lag + down) * (2 * max_lag + 1) + max_lag + across];
    }
};

// A fused filter inverts the pilot's Gram matrix plus ridge * D, and has penalty * D in place of D.
// Tile, in interface.py, explains the rest.
template <class T>
struct Problem {
    Planes<const T> noisy, pilot;
    T ridge, penalty, usual_scatter;
    Autocovariance<T> autocovariance;
};

struct Constraint {
    bool sums_to_one;
    int iterations;  // of the solver for non-negative weights; 0 leaves their sign free
    double stiffness, relaxation;
};

template <class T>
struct Kernels {
    void (*match)(Planes<const T> guide, const Search&, std::int32_t* corners);
    void (*gather)(Planes<const T>, const Groups&, T* patches);
    void (*aggregate)(const T* patches, const T* weights, const Groups&, Sums<T>);
    void (*window_sums)(Planes<const T>, Window<T>, bool backward, T* out);
    // D: (images * count, k). offset: (images, channels), what was subtracted from the planes.
    void (*ridge)(const Problem<T>&, const T* D, const T* offset, Constraint, const Groups&, Sums<T>);
    // variance: like the planes, or null for 1. floor: (images,), the least that it may average.
    void (*bayes)(const Problem<T>&, const T* variance, const T* floor, bool weighted, const Groups&, Sums<T>);
};

struct Target {
    Kernels<float> float32;
    Kernels<double> float64;
};

namespace baseline { extern const Target target; }
namespace avx2 { extern const Target target; }
namespace avx512 { extern const Target target; }

}  // namespace skridge

#define SKRIDGE_PRAGMA(text) _Pragma(#text)
#if defined(__clang__)
#define SKRIDGE_BEGIN_TARGET(features) \
    SKRIDGE_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define SKRIDGE_END_TARGET SKRIDGE_PRAGMA(clang attribute pop)
#else
#define SKRIDGE_BEGIN_TARGET(features) \
    SKRIDGE_PRAGMA(GCC push_options) SKRIDGE_PRAGMA(GCC target(features))
#define SKRIDGE_END_TARGET SKRIDGE_PRAGMA(GCC pop_options)
#endif
