// NL-Bayes's group filter fused with gathering and aggregation, one group per lane.
// portable/bayes.py states the same algebra.

// The noise's correlation between the pixels of a patch, in every lane.
template <class T>
void fill_patch_correlation(Matrix<Vec<T>> N, Index n, Extent patch, Autocovariance<T> R) {
    const Index area = patch.area(), width = patch.width;
    for (Index i = 0; i < n; ++i)
        for (Index l = 0; l < n; ++l)
            N[i][l] = splat(i / area == l / area ? R.at(i / width - l / width, i % width - l % width) : T(0));
}

template <class T>
void bayes(const Problem<T>& problem, const T* variance, const T* floor, bool weighted, const Groups& groups,
           Sums<T> sums) {
    using V = Vec<T>;
    constexpr int L = lanes<T>;
    const Padded<T> noisy(problem.noisy), pilot(problem.pilot);
    const Index k = groups.k, n = noisy.channels * groups.patch.size();
    const Buffer<T> variance_memory(variance ? variance : noisy.data, variance ? noisy.size() : 0, quad);
    Planes<const T> variances = noisy;
    variances.data = variance_memory;

    Aggregator<T> aggregator(sums, groups);
    Buffer<V> x_memory(Matrix<V>::size(n, std::max(n + block_rows, k))), c_memory(Matrix<V>::size(n, n));
    const Index panel = Matrix<V>::size(block_columns, n + block_rows);
    Buffer<V> panels(2 * panel), mu_memory(n), d_memory(n);
    const Matrix<V> X(x_memory, k), C(c_memory, n), Y(panels, n + block_rows), removed(panels + panel, n + block_rows);
    V *mu = mu_memory, *d = d_memory;
    const bool correlated = problem.autocovariance.data;
    Buffer<V> n_memory(correlated ? Matrix<V>::size(n, n) : 0), s_memory(n);
    const Matrix<V> N(n_memory, n);
    V* s = s_memory;  // the square roots of d
    if (correlated) fill_patch_correlation<T>(N, n, groups.patch, problem.autocovariance);

    for_each_lanes<T>(groups, noisy.images, [&](Index image, Index, const std::int32_t* corners, int used) {
        std::fill(d, d + n, splat(variance ? T(0) : T(k)));
        for (Index j = 0; j < k; ++j) {
            read_patches<T>(pilot, groups, corners + j * L,
                            [column = X[0] + j, pitch = X.pitch](Index i, V v) { column[i * pitch] = v; });
            if (variance) read_patches(variances, groups, corners + j * L, [d](Index i, V v) { d[i] += v; });
        }
        for (Index i = 0; i < n; ++i) {
            V* x = X[i];
            V sum{};
            for (Index j = 0; j < k; ++j) sum += x[j] - x[0];
            const V mean = mu[i] = x[0] + sum / T(k);
            for (Index j = 0; j < k; ++j) x[j] -= mean;
            d[i] = larger(d[i], splat(T(k) * floor[image]));
        }
        gram(X, n, k, C);
        if (problem.usual_scatter > 0 && k > 1) {
            V scatter{};
            for (Index i = 0; i < n; ++i) scatter += C[i][i];
            limit_to_scatter(d, n, scatter, k, problem.usual_scatter);
        }
        for (Index i = 0; correlated && i < n; ++i) {
            s[i] = square_root(d[i]);
            for (Index l = 0; l < i; ++l) C[i][l] += problem.ridge * s[i] * N[i][l] * s[l];
            d[i] *= N[i][i];
        }
        add_to_diagonal(C, n, k, problem.ridge, d, correlated);
        invert(C, n, Matrix<V>(x_memory, n));

        // The complement, I - Theta = penalty D inverse(C), is to be in P.
        const Matrix<V> P = correlated ? Matrix<V>(x_memory, n + block_rows) : C;
        V removed_share{};  // of the noise's variance
        if (correlated) {
            for (Index i = 0; i < n; ++i)
                for (Index l = 0; l < n; ++l) C[i][l] *= s[l];
            for (Index i = 0; i < n; i += block_columns)
                multiply(C, n, Matrix<V>(N[i], n), n, Matrix<V>(P[i], n + block_rows));
        }
        const V* factor = correlated ? s : d;
        for (Index i = 0; i < n; ++i)
            removed_share += factor[i] * (correlated ? dot<V>(P[i], N[i], n) / N[i][i] : P[i][i]);
        const V left = larger(1 - problem.penalty * removed_share / T(n), V{});
        const V weight = weighted ? 1 / (left + 1 / T(k)) : splat(T(1));
        for (Index i = 0; i < n; ++i) {
            const V scale = weight * problem.penalty * factor[i];
            for (Index l = 0; l < n; ++l) P[i][l] *= scale;
        }

        for (Index first = 0; first < k; first += block_columns) {
            const int count = int(std::min(Index(block_columns), k - first));
            for (int c = 0; c < count; ++c)
                read_patches<T>(noisy, groups, corners + (first + c) * L,
                                [mu, y = Y[c]](Index i, V v) { y[i] = v - mu[i]; });
            multiply(P, n, Y, n, removed);
            for (int c = 0; c < count; ++c) aggregator.add(removed[c], weight, corners + (first + c) * L, used);
        }
    });
    aggregator.finish();
}
