// Python bindings. Every size and index is checked here, so no argument can take a kernel out of
// bounds; then the GIL is released.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <array>
#include <optional>
#include <string>
#include <tuple>

#include "api.hpp"

namespace py = pybind11;
using namespace skridge;

namespace {

template <class T>
using Array = py::array_t<T, py::array::c_style>;
using Indices = Array<std::int32_t>;
using Sizes = std::array<int, 3>;

constexpr Index largest_size = Index(1) << 30;  // corners are 32-bit
constexpr int largest_side = 1 << 12;

void require(bool condition, const char* message) {
    if (!condition) throw py::value_error(message);
}

// The instruction sets that this processor runs, best first.
std::vector<std::pair<std::string, const Target*>> targets() {
    std::vector<std::pair<std::string, const Target*>> found;
#if defined(__x86_64__)
#define SUPPORTS __builtin_cpu_supports
    const bool has_avx2 = SUPPORTS("avx2") && SUPPORTS("fma") && SUPPORTS("bmi") && SUPPORTS("popcnt");
#ifndef SKRIDGE_EMULATE_AVX512
    if (has_avx2 && SUPPORTS("avx512f") && SUPPORTS("avx512vl") && SUPPORTS("avx512dq") &&
        SUPPORTS("avx512bw"))
#endif
        found.emplace_back("avx512", &avx512::target);
    if (has_avx2) found.emplace_back("avx2", &avx2::target);
#endif
    found.emplace_back("baseline", &baseline::target);
    return found;
}

template <class T>
const Kernels<T>& kernels(const std::string& name) {
    static const auto available = targets();
    for (const auto& [candidate, target] : available)
        if (candidate == name) {
            if constexpr (std::is_same_v<T, float>) return target->float32;
            else return target->float64;
        }
    throw py::value_error("this processor has no instruction set '" + name + "'");
}

// Releases the GIL, and flushes subnormal numbers, which flat regions produce and x86 crawls on.
class Computing {
#if defined(__x86_64__)
  public:
    Computing() { _mm_setcsr(saved_ | 0x8040); }
    ~Computing() { _mm_setcsr(saved_); }

  private:
    unsigned saved_ = _mm_getcsr();
#endif
    py::gil_scoped_release release_;
};

template <class T>
void require_shape(const Array<T>& array, std::initializer_list<Index> shape, const char* message) {
    require(std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim()), message);
    require(reinterpret_cast<std::uintptr_t>(array.data()) % alignof(T) == 0, "an array is not aligned");
}

// From (channels, images, depth, height, width), or from the last four of those.
template <class T>
Planes<const T> planes(const Array<T>& array, int ndim) {
    require(array.ndim() == ndim, "an image has the wrong number of axes");
    require(array.size() > 0 && array.size() <= largest_size, "an image is empty or too large");
    require(reinterpret_cast<std::uintptr_t>(array.data()) % alignof(T) == 0, "an array is not aligned");
    const auto* shape = array.shape() + ndim;
    return {array.data(), ndim == 5 ? shape[-5] : 1, shape[-4], {shape[-3], shape[-2], shape[-1]}};
}

Extent extent(Sizes sizes) { return {sizes[0], sizes[1], sizes[2]}; }

// The last corner of a patch along each axis.
std::array<Index, 3> last_corner(Sizes patch, Extent image) {
    const std::array<Index, 3> last{image.depth - patch[0], image.height - patch[1], image.width - patch[2]};
    for (int axis = 0; axis < 3; ++axis)
        require(patch[axis] >= 1 && patch[axis] <= largest_side && last[axis] >= 0, "the patch does not fit the image");
    return last;
}

void check_range(const Indices& indices, Index last, const char* message) {
    require(reinterpret_cast<std::uintptr_t>(indices.data()) % 4 == 0, "an array is not aligned");
    std::uint32_t largest = 0;
    const std::int32_t* index = indices.data();
    for (Index i = 0, size = indices.size(); i < size; ++i) largest = std::max(largest, std::uint32_t(index[i]));
    require(Index(largest) <= last, message);
}

template <class T>
Groups groups(const Indices& corners, Sizes patch, Planes<T> image) {
    const auto last = last_corner(patch, image.shape);
    require(corners.ndim() == 2 && corners.shape(0) % image.images == 0 && corners.shape(1) >= 1 &&
                corners.shape(1) <= largest_side,
            "corners must have shape (images * groups, k)");
    const Index last_slice = (image.images - 1) * image.shape.depth + last[0];
    check_range(corners, (last_slice * image.shape.height + last[1]) * image.shape.width + last[2],
                "a patch lies outside the image");
    return {corners.data(), corners.shape(0) / image.images, int(corners.shape(1)), extent(patch)};
}

template <class T>
Sums<T> sums(Array<T>& total, Array<T>& weight, const Array<T>& window, Sizes patch) {
    const auto p = planes(total, 5);
    require_shape(weight, {p.images, p.shape.depth, p.shape.height, p.shape.width}, "weight does not match total");
    require_shape(window, {patch[0], patch[1], patch[2]}, "the window does not match the patch");
    return {{total.mutable_data(), p.channels, p.images, p.shape}, weight.mutable_data(), window.data()};
}

template <class T>
Indices match(const std::string& target, Array<T> guide, std::array<Indices, 3> references, Sizes patch,
              Sizes radius, int k, double spatial_penalty, bool sorted) {
    const auto image = planes(guide, 4);
    const auto last = last_corner(patch, image.shape);
    Positions positions[3];
    double in_corner = 1, count = double(image.images);
    for (int axis = 0; axis < 3; ++axis) {
        check_range(references[axis], last[axis], "a reference lies outside the image");
        require(radius[axis] >= 0 && radius[axis] <= largest_side, "the radius is out of range");
        positions[axis] = {references[axis].data(), references[axis].size()};
        in_corner *= double(std::min(Index(radius[axis]), last[axis]) + 1);
        count *= double(positions[axis].count);
    }
    require(k >= 1 && k <= largest_side && k <= in_corner, "a corner of the image has fewer than k candidates");
    require(count * k <= largest_size, "too many groups");
    const Search search{positions[0], positions[1], positions[2], extent(patch), extent(radius), k, spatial_penalty, sorted};
    Indices corners({Index(count), Index(k)});
    auto* out = corners.mutable_data();
    const auto kernel = kernels<T>(target).match;
    { Computing scope; kernel(image, search, out); }
    return corners;
}

template <class T>
Array<T> gather(const std::string& target, Array<T> source, Indices corners, Sizes patch) {
    const auto image = planes(source, 5);
    const auto g = groups(corners, patch, image);
    Array<T> patches({Index(corners.shape(0)), image.channels * g.patch.size(), Index(g.k)});
    auto* out = patches.mutable_data();
    const auto kernel = kernels<T>(target).gather;
    { Computing scope; kernel(image, g, out); }
    return patches;
}

template <class T>
void aggregate(const std::string& target, Array<T> patches, Array<T> weights, Indices corners, Sizes patch,
               Array<T> total, Array<T> weight, Array<T> window) {
    const auto s = sums(total, weight, window, patch);
    const auto g = groups(corners, patch, s.total);
    require_shape(patches, {corners.shape(0), s.total.channels * g.patch.size(), g.k}, "patches do not match corners");
    require_shape(weights, {corners.shape(0), g.k}, "weights do not match corners");
    const auto kernel = kernels<T>(target).aggregate;
    Computing scope;
    kernel(patches.data(), weights.data(), g, s);
}

template <class T>
Array<T> window_sums(const std::string& target, Array<T> source, std::array<Array<T>, 3> factors, bool backward) {
    const auto image = planes(source, 4);
    for (const auto& factor : factors) {
        require(factor.size() <= largest_side, "the window is too large");
        require_shape(factor, {factor.size()}, "the window must be given by three vectors");
    }
    const auto& [deep, down, across] = factors;
    const Window<T> window{deep.data(), down.data(), across.data(), {deep.size(), down.size(), across.size()}};
    Array<T> result({image.images, image.shape.depth, image.shape.height, image.shape.width});
    auto* out = result.mutable_data();
    const auto kernel = kernels<T>(target).window_sums;
    { Computing scope; kernel(image, window, backward, out); }
    return result;
}

template <class T>
void require_like(const Array<T>& image, Planes<T> total) {
    const auto [depth, height, width] = total.shape;
    require_shape(image, {total.channels, total.images, depth, height, width}, "images differ in shape");
}

// The noisy planes, the pilot, ridge, penalty, the usual scatter and the autocovariance.
template <class T>
using Statement = std::tuple<Array<T>, Array<T>, double, double, double, std::optional<Array<T>>>;

template <class T>
Problem<T> problem(const Statement<T>& statement, Planes<T> total) {
    const auto& [noisy, pilot, ridge, penalty, usual_scatter, table] = statement;
    require_like(noisy, total);
    require_like(pilot, total);
    Autocovariance<T> R{nullptr, 0};
    if (table) {
        R = {table->data(), table->ndim() ? table->shape(0) / 2 : 0};
        require_shape(*table, {2 * R.max_lag + 1, 2 * R.max_lag + 1}, "the autocovariance must be square, with odd sides");
    }
    return {planes(noisy, 5), planes(pilot, 5), T(ridge), T(penalty), T(usual_scatter), R};
}

template <class T>
void ridge(const std::string& target, Statement<T> statement, Array<T> D,
           Array<T> offset, std::tuple<bool, int, double, double> solver, Indices corners, Sizes patch,
           Array<T> total, Array<T> weight, Array<T> window) {
    const auto s = sums(total, weight, window, patch);
    const auto g = groups(corners, patch, s.total);
    const auto p = problem<T>(statement, s.total);
    require_shape(D, {corners.shape(0), g.k}, "D does not match corners");
    require_shape(offset, {s.total.images, s.total.channels}, "offset must have shape (images, channels)");
    const auto [sums_to_one, iterations, stiffness, relaxation] = solver;
    const auto kernel = kernels<T>(target).ridge;
    Computing scope;
    kernel(p, D.data(), offset.data(), {sums_to_one, iterations, stiffness, relaxation}, g, s);
}

template <class T>
void bayes(const std::string& target, Statement<T> statement,
           std::optional<Array<T>> variance, Array<T> floor, bool weighted, Indices corners, Sizes patch,
           Array<T> total, Array<T> weight, Array<T> window) {
    const auto s = sums(total, weight, window, patch);
    const auto g = groups(corners, patch, s.total);
    const auto p = problem<T>(statement, s.total);
    if (variance) require_like(*variance, s.total);
    require_shape(floor, {s.total.images}, "floor must have one value per image");
    require(s.total.channels * g.patch.size() <= 4 * largest_side, "the patch is too large");
    const T* variances = variance ? variance->data() : nullptr;
    const auto kernel = kernels<T>(target).bayes;
    Computing scope;
    kernel(p, variances, floor.data(), weighted, g, s);
}

template <class T>
void define(py::module_ module) {
    // The sums are added to in place, so they must never be converted to a copy.
    const auto in = py::arg(), out = py::arg().noconvert();
    module.def("match", match<T>);
    module.def("gather", gather<T>);
    module.def("aggregate", aggregate<T>, in, in, in, in, in, out, out, in);
    module.def("window_sums", window_sums<T>);
    module.def("ridge", ridge<T>, in, in, in, in, in, in, in, out, out, in);
    module.def("bayes", bayes<T>, in, in, in, in, in, in, in, out, out, in);
}

}  // namespace

PYBIND11_MODULE(_native, module) {
    module.def("instruction_sets", [] {
        std::vector<std::string> names;
        for (const auto& target : targets()) names.push_back(target.first);
        return names;
    });
    define<float>(module.def_submodule("float32"));
    define<double>(module.def_submodule("float64"));
}
