// Dense algebra on small matrices, one independent matrix per lane. Products, Cholesky's
// factorisation and the inverse all reduce to `dots`, which needs no shuffles.

constexpr int block_rows = SKRIDGE_REGISTERS >= 32 ? 4 : 3;
constexpr int block_columns = 4;

// Row-major, with spare rows and columns so that whole blocks always fit.
template <class V>
struct Matrix {
    V* data;
    Index pitch;  // odd, so that a column does not fall into one cache set

    Matrix(V* memory, Index columns) : data(memory), pitch(pitch_for(columns)) {}
    static Index pitch_for(Index columns) { return round_up(columns, block_columns) + 1; }
    static Index size(Index rows, Index columns) {
        return (round_up(rows, block_columns) + block_rows) * pitch_for(columns);
    }
    SKRIDGE_INLINE V* operator[](Index row) const { return data + row * pitch; }
};

// Calls sink(row, products) with the dot products, over [begin, end), of each row of `a` in
// [first, first + block_rows) with the rows of `b` from `column` on.
template <class V, class Sink>
SKRIDGE_INLINE void dots(Matrix<V> a, Index first, Matrix<V> b, Index column, Index begin, Index end,
                         Sink sink) {
    V sum[block_rows][block_columns];
    SKRIDGE_UNROLL
    for (int r = 0; r < block_rows; ++r) {
        SKRIDGE_UNROLL
        for (int c = 0; c < block_columns; ++c) sum[r][c] = V{};
    }
    const V *left = a[first] + begin, *right = b[column] + begin, *stop = a[first] + end;
    for (; left < stop; ++left, ++right) {
        V held[block_rows];
        SKRIDGE_UNROLL
        for (int r = 0; r < block_rows; ++r) held[r] = left[r * a.pitch];
        SKRIDGE_UNROLL
        for (int c = 0; c < block_columns; ++c) {
            V value = right[c * b.pitch];
            load_once(value);
            SKRIDGE_UNROLL
            for (int r = 0; r < block_rows; ++r) sum[r][c] += held[r] * value;
        }
    }
    SKRIDGE_UNROLL
    for (int r = 0; r < block_rows; ++r) sink(first + r, sum[r]);
}

template <class V>
SKRIDGE_INLINE V dot(const V* a, const V* b, Index size) {
    V sum[4] = {};
    Index i = 0;
    for (; i + 4 <= size; i += 4) {
        SKRIDGE_UNROLL
        for (int part = 0; part < 4; ++part) sum[part] += a[i + part] * b[i + part];
    }
    for (; i < size; ++i) sum[0] += a[i] * b[i];
    return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

// out[c][i] = a[i] . b[c] for one block of rows c of `b`.
template <class V>
SKRIDGE_OUTLINE void multiply(Matrix<V> a, Index rows, Matrix<V> b, Index size, Matrix<V> out) {
    for (Index first = 0; first < rows; first += block_rows)
        dots(a, first, b, 0, 0, size, [=](Index i, const V* product) {
            SKRIDGE_UNROLL
            for (int c = 0; c < block_columns; ++c) out[c][i] = product[c];
        });
}

// The lower triangle of x x', for `x` with k rows of `size` entries.
template <class V>
SKRIDGE_OUTLINE void gram(Matrix<V> x, Index k, Index size, Matrix<V> out) {
    for (Index j = 0; j < k; j += block_columns)
        for (Index first = j; first < k; first += block_rows)
            dots(x, first, x, j, 0, size, [=](Index i, const V* product) {
                SKRIDGE_UNROLL
                for (int c = 0; c < block_columns; ++c) out[i][j + c] = product[c];
            });
}

// Adds share * d to the Gram matrix of k vectors of `size` entries, and keeps it positive definite.
// regularised_gram, in portable/algebra.py, says how.
template <class T>
SKRIDGE_INLINE void add_to_diagonal(Matrix<Vec<T>> a, Index k, Index size, T share, const Vec<T>* d,
                                    bool correlated) {
    const T precision = T(k + size) * std::numeric_limits<T>::epsilon();
    for (Index j = 0; j < k; ++j) {
        const Vec<T> noise = share * d[j], rounding = precision * a[j][j];
        a[j][j] += correlated ? noise + rounding : larger(noise, rounding);
    }
}

// Scales the variances d down to what a group of k patches with this scatter can hold.
template <class T>
SKRIDGE_INLINE void limit_to_scatter(Vec<T>* d, Index size, Vec<T> scatter, Index k, T usual) {
    Vec<T> stated{};
    for (Index i = 0; i < size; ++i) stated += d[i];
    const Vec<T> share = smaller(larger(scatter / (stated * (usual * T(k - 1) / T(k))), splat(T(1e-6))), splat(T(1)));
    for (Index i = 0; i < size; ++i) d[i] *= share;
}

// One diagonal block of Cholesky's factor L.
template <class V>
struct Pivots {
    V factor[block_columns][block_columns];  // its diagonal is stored inverted

    SKRIDGE_INLINE Pivots(Matrix<V> a, Index j) {
        SKRIDGE_UNROLL
        for (int r = 0; r < block_columns; ++r) {
            SKRIDGE_UNROLL
            for (int c = 0; c <= r; ++c) {
                V value = a[j + r][j + c];
                SKRIDGE_UNROLL
                for (int t = 0; t < c; ++t) value -= factor[r][t] * factor[c][t];
                factor[r][c] = c < r ? value * factor[c][c] : 1 / square_root(value);
            }
        }
    }

    // row = row * inverse(block)'
    SKRIDGE_INLINE void solve(V* row) const {
        V x[block_columns];
        SKRIDGE_UNROLL
        for (int c = 0; c < block_columns; ++c) {
            x[c] = row[c];
            SKRIDGE_UNROLL
            for (int t = 0; t < c; ++t) x[c] -= x[t] * factor[c][t];
            row[c] = x[c] *= factor[c][c];
        }
    }
};

// Replaces a positive definite matrix, given by its lower triangle, with its whole inverse.
// With a = L L', `u` becomes inverse(L)', and the inverse is u u'.
template <class V>
SKRIDGE_OUTLINE void invert(Matrix<V> a, Index k, Matrix<V> u) {
    const V zero{}, one = zero + 1;
    for (Index i = k; i < round_up(k, block_columns); ++i) {
        std::fill(a[i], a[i] + i, zero);
        a[i][i] = one;
    }
    for (Index j = 0; j < k; j += block_columns) {
        for (Index first = j; first < k && j > 0; first += block_rows)
            dots(a, first, a, j, 0, j, [=](Index i, const V* product) {
                SKRIDGE_UNROLL
                for (int c = 0; c < block_columns; ++c) a[i][j + c] -= product[c];
            });
        for (Index first = 0; first < j; first += block_rows)
            dots(u, first, a, j, first, j, [=](Index i, const V* product) {
                SKRIDGE_UNROLL
                for (int c = 0; c < block_columns; ++c) u[i][j + c] = -product[c];
            });
        for (int r = 0; r < block_columns; ++r)  // the zeros on the left complete a block of rows
            for (int c = j > 0 ? -block_columns : 0; c < block_columns; ++c)
                u[j + r][j + c] = r == c ? one : zero;
        const Pivots<V> pivots(a, j);
        for (Index i = j + block_columns; i < k; ++i) pivots.solve(a[i] + j);
        for (Index i = 0; i < j + block_columns; ++i) pivots.solve(u[i] + j);
    }
    for (Index j = 0; j < k; j += block_columns)
        for (Index first = j; first < k; first += block_rows)
            dots(u, first, u, j, first, k, [=](Index i, const V* product) {
                if (i >= k) return;
                SKRIDGE_UNROLL
                for (int c = 0; c < block_columns; ++c) a[i][j + c] = a[j + c][i] = product[c];
            });
}
