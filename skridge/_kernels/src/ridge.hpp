// NL-Ridge's group filter fused with gathering and aggregation, one group per lane.
// portable/ridge.py states the same algebra, with its reasons.

template <class T>
class RidgeFilter {
    using V = Vec<T>;
    static constexpr int L = lanes<T>;
    static constexpr T tiny = std::numeric_limits<T>::min();

  public:
    RidgeFilter(const Problem<T>& problem, Constraint constraint, const Groups& groups, Sums<T> sums)
        : noisy_(problem.noisy), pilot_(problem.pilot), ridge_(problem.ridge), penalty_(problem.penalty),
          usual_scatter_(problem.usual_scatter), R_(problem.autocovariance), constraint_(constraint),
          groups_(groups), k_(groups.k),
          n_(problem.noisy.channels * groups.patch.size()), aggregator_(sums, groups),
          patch_memory_(std::max({size(k_, n_), size(n_, k_), size(k_, k_)})),
          m_memory_(size(k_, k_)), a_memory_(constraint.iterations ? size(k_, k_) : 0),
          d_memory_(R_.data ? size(k_, k_) : 0),
          panel_memory_(3 * size(block_columns, k_ + block_rows) + size(block_columns, n_ + block_rows)),
          centre_(n_), e_(n_), along_e_(k_), u_(k_), v_(k_), d_(k_), rho_(k_), place_(R_.data ? 3 * k_ * L : 0),
          M_(m_memory_, k_), A_(a_memory_, k_), D_(d_memory_, k_), delta_(panel_memory_, k_ + block_rows),
          state_(panel_memory_ + size(block_columns, k_ + block_rows), k_ + block_rows),
          product_(panel_memory_ + 2 * size(block_columns, k_ + block_rows), k_ + block_rows),
          removed_(panel_memory_ + 3 * size(block_columns, k_ + block_rows), n_ + block_rows) {}

    void run(const T* D, const T* offset) {
        for_each_lanes<T>(groups_, noisy_.images, [&](Index image, Index first, const std::int32_t* corners, int used) {
            corners_ = corners;
            used_ = used;
            for (Index j = 0; j < k_; ++j) {
                T d[L];
                fill_lanes<L>(D + first * k_ + j, k_, used, d);
                d_[j] = load<V>(d);
            }
            form_quadratic(offset + image * noisy_.channels);
            invert_on_constraint();
            combine();
        });
        aggregator_.finish();
    }

  private:
    static Index size(Index rows, Index columns) { return Matrix<V>::size(rows, columns); }

    // Leaves Q = A + u u' with A in M_, and the penalty's diagonal in d_; under correlated noise, all of it in D_.
    void form_quadratic(const T* offset) {
        const Matrix<V> X(patch_memory_, n_);
        V* centre = centre_;
        read_patches<T>(pilot_, groups_, corners_, [=](Index i, V v) { centre[i] = v; });
        for (Index j = 0; j < k_; ++j)
            read_patches<T>(pilot_, groups_, corners_ + j * L,
                         [centre, x = X[j]](Index i, V v) { x[i] = v - centre[i]; });
        if (constraint_.sums_to_one) std::fill(u_ + 0, u_ + k_, splat(T(1)));
        else split_brightness(X, offset);

        gram(X, k_, n_, M_);
        if (usual_scatter_ > 0 && k_ > 1) limit_to_scatter<T>(d_, k_, scatter(), k_, usual_scatter_);
        if (R_.data) correlate();
        add_to_diagonal<T>(M_, k_, n_, ridge_, d_, R_.data);
        for (Index j = 0; j < k_; ++j) d_[j] *= penalty_;
        if (constraint_.iterations) prepare_splitting();
    }

    // The patches' squared distances from their mean, summed, from their Gram matrix in M_.
    V scatter() const {
        V diagonal{}, below{};
        for (Index j = 0; j < k_; ++j) {
            diagonal += M_[j][j];
            for (Index l = 0; l < j; ++l) below += M_[j][l];
        }
        return diagonal - (diagonal + 2 * below) / T(k_);
    }

    // Fills D_ from the offsets between the patches, and adds to M_ what lies off its diagonal.
    void correlate() {
        const Extent shape = noisy_.shape;
        std::int32_t *slice = place_, *row = slice + k_ * L, *column = row + k_ * L;
        for (Index i = 0; i < k_ * L; ++i) {
            slice[i] = std::int32_t(corners_[i] / shape.area());
            row[i] = std::int32_t(corners_[i] / shape.width);
            column[i] = std::int32_t(corners_[i] % shape.width);
        }
        V* sigma = v_;
        for (Index j = 0; j < k_; ++j) {
            sigma[j] = square_root(d_[j]);
            for (Index l = 0; l < j; ++l) {
                T r[L];
                for (Index lane = 0, a = j * L, b = l * L; lane < L; ++lane, ++a, ++b)
                    r[lane] = slice[a] == slice[b] ? R_.at(row[a] - row[b], column[a] - column[b]) : 0;
                const V covariance = load<V>(r) * sigma[j] * sigma[l];
                M_[j][l] += ridge_ * covariance;
                D_[j][l] = D_[l][j] = penalty_ * covariance;
            }
            d_[j] *= R_.at(0, 0);
            D_[j][j] = penalty_ * d_[j];
        }
    }

    // Column j of the penalty, times x.
    SKRIDGE_INLINE V penalty_dot(Index j, const V* x) const { return R_.data ? dot<V>(D_[j], x, k_) : d_[j] * x[j]; }

    // Takes the direction e of the reference patch out of X, and into u = X'e.
    void split_brightness(Matrix<V> X, const T* offset) {
        for (Index i = 0; i < n_; ++i) e_[i] = centre_[i] + offset[i / groups_.patch.size()];
        const V length = square_root(dot<V>(e_, e_, n_));
        const V scale = length > T(1e-6) ? 1 / length : V{};
        for (Index i = 0; i < n_; ++i) e_[i] *= scale;
        for (Index j = 0; j < k_; ++j) {
            const V along = along_e_[j] = dot<V>(X[j], e_, n_);
            u_[j] = length + along;
            for (Index i = 0; i < n_; ++i) X[j][i] -= along * e_[i];
        }
    }

    void prepare_splitting() {
        for (Index j = 0; j < k_; ++j) {
            for (Index l = 0; l <= j; ++l) A_[l][j] = A_[j][l] = M_[j][l];
            const V distance = A_[j][j] - 2 * A_[j][0] + A_[0][0];
            rho_[j] = T(constraint_.stiffness) * d_[j] * square_root(1 + larger(distance, -distance) / d_[j]);
            M_[j][j] += rho_[j];
        }
    }

    // Leaves the paper's M as M_ - gain_ v v'.
    void invert_on_constraint() {
        invert(M_, k_, Matrix<V>(patch_memory_, k_));
        for (Index j = 0; j < k_; ++j) v_[j] = dot<V>(M_[j], u_, k_);
        gain_ = 1 / (dot<V>(u_, v_, k_) + T(constraint_.sums_to_one ? 0 : 1));
    }

    // Aggregates Y (I - Theta), one block of Theta's columns at a time.
    void combine() {
        const Matrix<V> Y(patch_memory_, k_);
        const V *centre = centre_, *e = e_;
        for (Index j = 0; j < k_; ++j) {
            V* column = Y[0] + j;
            const Index pitch = Y.pitch;
            const V along = along_e_[j];
            if (constraint_.sums_to_one)
                read_patches<T>(noisy_, groups_, corners_ + j * L,
                             [=](Index i, V v) { column[i * pitch] = v - centre[i]; });
            else
                read_patches<T>(noisy_, groups_, corners_ + j * L,
                             [=](Index i, V v) { column[i * pitch] = v - centre[i] - along * e[i]; });
        }
        for (Index first = 0; first < k_; first += block_columns) {
            const int count = int(std::min(Index(block_columns), k_ - first));
            V brightness[block_columns], weight[block_columns];
            if (constraint_.iterations) non_negative_columns(first, count, brightness);
            else closed_form_columns(first, count, brightness);
            for (int c = 0; c < count; ++c) {
                V* delta = delta_[c];
                const V norm = 1 - 2 * delta[first + c] + dot<V>(delta, delta, k_);
                const V w = weight[c] = 1 / smaller(larger(norm, splat(1 / T(k_))), splat(T(1)));
                for (Index l = 0, k = k_; l < k; ++l) delta[l] *= w;
            }
            multiply(Y, n_, delta_, k_, removed_);
            for (int c = 0; c < count; ++c) {
                V* removed = removed_[c];
                const V along = weight[c] * brightness[c];
                if (!constraint_.sums_to_one)
                    for (Index i = 0, n = n_; i < n; ++i) removed[i] += along * e[i];
                aggregator_.add(removed, weight[c], corners_ + (first + c) * L, used_);
            }
        }
    }

    // Both of the next two leave columns of I - Theta in delta_, and u' times them in `brightness`.
    void closed_form_columns(Index first, int count, V* brightness) {
        const V* v = v_;
        if (R_.data) {
            multiply(M_, k_, Matrix<V>(D_[first], k_), k_, delta_);
            for (int c = 0; c < count; ++c) {
                const V along = brightness[c] = gain_ * penalty_dot(first + c, v);
                for (Index l = 0; l < k_; ++l) delta_[c][l] -= along * v[l];
            }
            return;
        }
        for (int c = 0; c < count; ++c) {
            const V d = d_[first + c], along = brightness[c] = d * gain_ * v[first + c];
            const V* m = M_[first + c];
            V* delta = delta_[c];
            for (Index l = 0, k = k_; l < k; ++l) delta[l] = d * m[l] - along * v[l];
        }
    }

    void non_negative_columns(Index first, int count, V* brightness) {
        split(first, count);
        if (!constraint_.sums_to_one) multiply(A_, k_, state_, k_, product_);
        for (int c = 0; c < count; ++c) brightness[c] = rescale(first + c, state_[c], product_[c], delta_[c]);
        multiply(A_, k_, delta_, k_, product_);
        for (int c = 0; c < count; ++c) {  // the best point on the way from the identity
            V* delta = delta_[c];
            const V curvature = dot<V>(delta, product_[c], k_) + brightness[c] * brightness[c];
            const V slope = larger(penalty_dot(first + c, delta), V{});
            const V step = slope / larger(larger(curvature, slope), splat(tiny));
            for (Index l = 0; l < k_; ++l) delta[l] *= step;
            brightness[c] *= step;
        }
    }

    // Douglas-Rachford splitting. Leaves non-negative columns in state_.
    void split(Index first, int count) {
        const V zero{}, *rho = rho_, *v = v_;
        const Index k = k_;
        const T relaxation = T(constraint_.relaxation);
        for (int c = 0; c < count; ++c) {
            std::fill(state_[c], state_[c] + k, zero);
            state_[c][first + c] = zero + 1;
        }
        for (int iteration = 0; iteration < constraint_.iterations; ++iteration) {
            for (int c = 0; c < count; ++c) {
                V *s = state_[c], *b = delta_[c];
                for (Index l = 0; l < k; ++l) b[l] = rho[l] * larger(s[l], -s[l]);
                b[first + c] -= R_.data ? rho[first + c] : rho[first + c] + d_[first + c];
                for (Index l = 0; R_.data && l < k; ++l) b[l] -= D_[first + c][l];
            }
            multiply(M_, k, delta_, k, product_);
            for (int c = 0; c < count; ++c) {
                const V along = gain_ * dot<V>(v, delta_[c], k);
                V *s = state_[c], *theta = product_[c];
                theta[first + c] += 1;
                for (Index l = 0; l < k; ++l) s[l] += relaxation * (theta[l] - along * v[l] - larger(s[l], zero));
            }
        }
        for (int c = 0; c < count; ++c)
            for (Index l = 0; l < k; ++l) state_[c][l] = larger(state_[c][l], zero);
    }

    // Sets delta to column j of the identity less the right multiple of z, and returns u' delta.
    V rescale(Index j, const V* z, const V* Az, V* delta) const {
        const V t = dot<V>(u_, z, k_);
        V scale = 1 / larger(t, splat(tiny)), brightness{};
        if (!constraint_.sums_to_one) {
            const V q = dot(z, Az, k_), pull = Az[j] - penalty_dot(j, z);
            const V curvature = larger(q + t * t, splat(tiny));
            scale = larger((pull + t * u_[j]) / curvature, V{});
            brightness = scale > 0 ? (u_[j] * q - t * pull) / curvature : u_[j];
        }
        for (Index l = 0; l < k_; ++l) delta[l] = -scale * z[l];
        delta[j] += 1;
        return brightness;
    }

    const Padded<T> noisy_, pilot_;
    const T ridge_, penalty_, usual_scatter_;
    const Autocovariance<T> R_;
    const Constraint constraint_;
    const Groups& groups_;
    const Index k_, n_;
    const std::int32_t* corners_ = nullptr;
    int used_ = 0;
    Aggregator<T> aggregator_;
    // X, inverse(L)' and Y share one buffer in turn, to stay in the second-level cache.
    Buffer<V> patch_memory_, m_memory_, a_memory_, d_memory_, panel_memory_;
    Buffer<V> centre_, e_, along_e_, u_, v_, d_, rho_;
    Buffer<std::int32_t> place_;
    const Matrix<V> M_, A_, D_, delta_, state_, product_, removed_;
    V gain_;
};

template <class T>
void ridge(const Problem<T>& problem, const T* D, const T* offset, Constraint constraint,
           const Groups& groups, Sums<T> sums) {
    RidgeFilter<T>(problem, constraint, groups, sums).run(D, offset);
}
