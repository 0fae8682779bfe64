// All kernels for one instruction set. Included inside that set's namespace.
#include "simd.hpp"
#include "matching.hpp"
#include "patches.hpp"
#include "algebra.hpp"
#include "ridge.hpp"
#include "bayes.hpp"

template <class T>
constexpr Kernels<T> kernels{match<T>, gather<T>, aggregate<T>, window_sums<T>, ridge<T>, bayes<T>};

const Target target{kernels<float>, kernels<double>};
