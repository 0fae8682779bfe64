// Block matching: the k patches nearest to each reference, one candidate per lane.

// A non-negative float sorts as its bits do, so selection works on integers, even for NaN.
using Key = std::int32_t;
constexpr Key no_candidate = std::numeric_limits<Key>::max();
constexpr int key_lanes = lanes<Key>;

// Candidate rows compared at once: each vector loaded serves several of them.
constexpr int sweep = 8, long_sweep = SKRIDGE_REGISTERS / 2;

template <class T>
struct Rows {
    T* data;
    Index pitch;
};

// What multiplies a candidate's distance, by its offset from the reference: see Search in interface.py.
template <class T>
class SpatialPenalty {
  public:
    SpatialPenalty(Extent radius, double spatial_penalty)
        : radius_(radius), shape_{2 * radius.depth + 1, 2 * radius.height + sweep, 2 * radius.width + 1 + lanes<T>},
          table_(shape_.size()) {
        Buffer<T> by_steps(shape_.depth + shape_.height + shape_.width);
        for (Index steps = 0; steps < shape_.depth + shape_.height + shape_.width; ++steps)
            by_steps[steps] = T(std::pow(1 + double(steps) / 5, spatial_penalty));
        T* entry = table_;
        for (Index z = -radius.depth; z < shape_.depth - radius.depth; ++z)
            for (Index y = -radius.height; y < shape_.height - radius.height; ++y)
                for (Index x = -radius.width; x < shape_.width - radius.width; ++x)
                    *entry++ = by_steps[std::abs(z) + std::abs(y) + std::abs(x)];
    }

    Rows<const T> from(Index z, Index y, Index x) const {
        const Index row = (z + radius_.depth) * shape_.height + y + radius_.height;
        return {table_ + row * shape_.width + x + radius_.width, shape_.width};
    }

  private:
    const Extent radius_, shape_;
    Buffer<T> table_;
};

// Squared distances between patches, at one multiply-add per pixel. With each patch split into its
// mean and its detail, |c - r|^2 = n (mean c - mean r)^2 + |detail c|^2 + |detail r|^2 - 2 c.detail r,
// and no term squares the brightness, which would cancel.
template <class T>
class Distances {
    using V = Vec<T>;

  public:
    Distances(Planes<const T> guide, const Search& search)
        : pitch_(guide.shape.width), area_(guide.shape.area()), patch_(search.patch),
          slack_(sweep * pitch_ + lanes<T>), pixels_(guide.data, guide.size(), slack_),
          mean_(guide.size() + slack_), energy_(guide.size() + slack_), detail_(patch_.size()) {
        const Index corners = guide.size() - (patch_.height - 1) * pitch_;
        for (Index i = 0; i < corners; i += lanes<T>) pool(pixels_ + i, pitch_, patch_.height, V{}, 1, i);
        merge(corners, 1, patch_.width, patch_.height);
        if (patch_.depth > 1) merge(corners - (patch_.depth - 1) * area_, area_, patch_.depth, patch_.area());
    }

    void set_reference(Index corner) {
        reference_ = corner;
        T sum = 0, *detail = detail_;
        for (Index z = 0; z < patch_.depth; ++z)
            for (Index y = 0; y < patch_.height; ++y, detail += patch_.width) {
                const T* pixel = pixels_ + corner + z * area_ + y * pitch_;
                T row = 0;
                for (Index x = 0; x < patch_.width; ++x) row += detail[x] = 2 * (mean_[corner] - pixel[x]);
                sum += row;
            }
        detail_sum_ = sum;  // zero but for rounding
    }

    // Writes the keys of `Sweep` rows of one vector of candidates, of which `valid` lanes exist.
    template <int Sweep>
    SKRIDGE_OUTLINE void compare(Index corner, int valid, Rows<const T> penalty, Rows<Key> keys) const {
        const Index pitch = pitch_;
        const T *mean = mean_ + corner, *energy = energy_ + corner;
        const T own_mean = mean_[reference_], n = T(patch_.size());
        const T constant = energy_[reference_] - detail_sum_ * own_mean;
        V distance[Sweep];
        SKRIDGE_UNROLL
        for (int row = 0; row < Sweep; ++row, advance(energy, pitch)) distance[row] = load<V>(energy) + constant;
        for (Index z = 0; z < patch_.depth; ++z)
            for (Index y = 0, height; y < patch_.height; y += height) {
                const T* candidate = pixels_ + corner + z * area_ + y * pitch;
                const T* detail = detail_ + (z * patch_.height + y) * patch_.width;
                const Index left = patch_.height - y;
                height = left <= 5 ? left : left == 6 ? 3 : left < 9 ? 4 : 5;
                if (height == 5) add_strip<5>(candidate, detail, distance);
                else if (height == 4) add_strip<4>(candidate, detail, distance);
                else if (height == 3) add_strip<3>(candidate, detail, distance);
                else if (height == 2) add_strip<2>(candidate, detail, distance);
                else add_strip<1>(candidate, detail, distance);
            }

        using Floats = typename VectorOf<float, lanes<T> * 4>::type;
        using Keys = typename VectorOf<Key, lanes<T> * 4>::type;
        Keys lane;
        for (int i = 0; i < lanes<T>; ++i) lane[i] = i;
        const Keys outside = (lane >= valid) & no_candidate;
        const T detail_sum = detail_sum_;
        SKRIDGE_UNROLL
        for (int row = 0; row < Sweep; ++row) {
            const V step = load<V>(mean) - own_mean;
            const V total = (distance[row] + step * (n * step - detail_sum)) * load<V>(penalty.data);
            // Dropping the sign mirrors what rounding took below zero.
            store(keys.data, ((Keys) __builtin_convertvector(total, Floats) & (no_candidate - 1)) | outside);
            advance(mean, pitch), advance(penalty.data, penalty.pitch), advance(keys.data, keys.pitch);
        }
    }

  private:
    // Stores at `place` the mean of `count` values, and `within` plus their weighted squares about it.
    SKRIDGE_INLINE void pool(const T* values, Index step, Index count, V within, T weight, Index place) {
        const V first = load<V>(values);
        V sum{}, squares{};
        for (Index i = 1; i < count; ++i) {
            const V difference = load<V>(values + i * step) - first;
            sum += difference;
            squares += difference * difference;
        }
        const V shift = sum * (1 / T(count));
        store(mean_ + place, first + shift);
        store(energy_ + place, within + weight * (squares - shift * sum));
    }

    // Joins the statistics of `count` parts of a patch, `step` apart and of `pixels` pixels each.
    void merge(Index corners, Index step, Index count, Index pixels) {
        for (Index i = 0; i < corners; i += lanes<T>) {
            V within{};
            for (Index part = 0; part < count; ++part) within += load<V>(energy_ + i + part * step);
            pool(mean_ + i, step, count, within, T(pixels), i);
        }
    }

    // Adds the products over `Height` rows of the patch.
    template <int Height, int Sweep>
    SKRIDGE_INLINE void add_strip(const T* candidate, const T* detail, V (&distance)[Sweep]) const {
        const Index pitch = pitch_, width = patch_.width;
        for (Index x = 0; x < width; ++x) {
            V column[Height];
            SKRIDGE_UNROLL
            for (int y = 0; y < Height; ++y) column[y] = splat(detail[y * width + x]);
            const T* pixel = candidate + x;
            SKRIDGE_UNROLL
            for (int row = 0; row < Height + Sweep - 1; ++row, advance(pixel, pitch)) {
                V value = load<V>(pixel);
                load_once(value);
                SKRIDGE_UNROLL
                for (int y = 0; y < Height; ++y)
                    if (row - y >= 0 && row - y < Sweep) distance[row - y] += value * column[y];
            }
        }
    }

    const Index pitch_, area_;
    const Extent patch_;
    const Index slack_;
    Buffer<T> pixels_, mean_, energy_;  // the last two of the patch at each corner
    Buffer<T> detail_;                  // the reference's, times -2
    Index reference_ = 0;
    T detail_sum_ = 0;
};

SKRIDGE_INLINE int count_up_to(const Key* keys, Index size, Key bound) {
    int above = 0;
    for (Index i = 0; i < size; i += key_lanes)
        above += __builtin_popcount(sign_bits(bound - load<Vec<Key>>(keys + i)));
    return int(size) - above;
}

// Lists where the keys up to `bound` lie, without a branch. It writes a vector past their end.
SKRIDGE_INLINE int places_up_to(const Key* keys, Index size, Key bound, std::int32_t* places) {
    int count = 0;
    for (Index i = 0; i < size; i += key_lanes) {
        const unsigned passed = sign_bits(load<Vec<Key>>(keys + i) - bound - 1);
        store(places + count, set_bits(passed) + std::int32_t(i));
        count += __builtin_popcount(passed);
    }
    return count;
}

// Bisects for a bound that admits `wanted` keys and, ties aside, at most `spare` more.
SKRIDGE_OUTLINE Key find_bound(const Key* keys, Index size, int wanted, int spare) {
    Vec<Key> least = splat(no_candidate), most{};
    for (Index i = 0; i < size; i += key_lanes) {
        const auto key = load<Vec<Key>>(keys + i);
        least = smaller(least, key);
        most = larger(most, key & (key != no_candidate));
    }
    Key low = no_candidate, high = 0;
    for (int lane = 0; lane < key_lanes; ++lane) {
        low = std::min(low, Key(least[lane]));
        high = std::max(high, Key(most[lane]));
    }
    while (low < high) {
        const Key middle = low + (high - low) / 2;
        const int excess = count_up_to(keys, size, middle) - wanted;
        if (unsigned(excess) <= unsigned(spare)) return middle;
        const Key too_few = excess >> 31;  // a mask, since a branch here cannot be predicted
        low += (middle + 1 - low) & too_few;
        high -= (high - middle) & ~too_few;
    }
    return count_up_to(keys, size, high) < wanted ? no_candidate : high;
}

// Finds the smallest keys. Minima of disjoint subsets give a bound that few keys pass; the exact
// bound is then sought among those few.
class Selector {
  public:
    Selector(Index capacity, int wanted)
        : wanted_(wanted), subsets_(round_up(3 * wanted, key_lanes) | key_lanes), minima_(subsets_),
          few_(capacity + key_lanes), shortlist_(capacity + key_lanes), places_(capacity + key_lanes) {}

    // `size` is a multiple of `key_lanes`. Returns the places of the smallest keys.
    const std::int32_t* operator()(const Key* keys, Index size, bool sorted) {
        if (size <= 2 * subsets_) select(keys, size);
        else {
            select(few_, shortlist(keys, size));
            for (int i = 0; i < wanted_; ++i) places_[i] = shortlist_[places_[i]];
        }
        if (sorted)
            for (int i = 1; i < wanted_; ++i)
                for (int j = i; j > 0 && keys[places_[j]] < keys[places_[j - 1]]; --j)
                    std::swap(places_[j], places_[j - 1]);
        return places_;
    }

  private:
    // Leaves the keys that pass in few_, and returns their number, filled up to whole vectors.
    SKRIDGE_OUTLINE Index shortlist(const Key* keys, Index size) {
        for (Index subset = 0; subset < subsets_; subset += key_lanes) {
            auto least = splat(no_candidate);
            for (Index i = subset; i < size; i += subsets_)
                least = smaller(least, load<Vec<Key>>(keys + i));
            store(minima_ + subset, least);
        }
        const Key bound = find_bound(minima_, subsets_, wanted_, wanted_ / 4 + 1);
        const int count = places_up_to(keys, size, bound, shortlist_);
        for (int i = 0; i < count; ++i) few_[i] = keys[shortlist_[i]];
        store(few_ + count, splat(no_candidate));
        return round_up(count, key_lanes);
    }

    // Of equal keys, the first are taken.
    void select(const Key* keys, Index size) {
        const Key bound = find_bound(keys, size, wanted_, 0);
        const int count = places_up_to(keys, size, bound, places_);
        for (int i = count - 1, excess = count - wanted_; excess > 0; --i)
            if (keys[places_[i]] == bound) places_[i] = -1, --excess;
        for (int i = 0, kept = 0; count > wanted_ && i < count; ++i)
            if (places_[i] >= 0) places_[kept++] = places_[i];
    }

    int wanted_;
    Index subsets_;
    Buffer<Key> minima_, few_;
    Buffer<std::int32_t> shortlist_, places_;
};

// The candidates along one axis.
struct Span {
    Index first, count;
    Span(Index reference, Index radius, Index last)
        : first(std::max(reference - radius, Index(0))), count(std::min(reference + radius, last) - first + 1) {}
};

template <class T>
void match(Planes<const T> guide, const Search& search, std::int32_t* corners) {
    const Extent shape = guide.shape, patch = search.patch, radius = search.radius;
    const Extent last{shape.depth - patch.depth, shape.height - patch.height, shape.width - patch.width};
    const Index pitch = shape.width, area = shape.area();
    const Extent window{std::min(2 * radius.depth, last.depth) + 1,
                        round_up(std::min(2 * radius.height, last.height) + 1, sweep),
                        round_up(std::min(2 * radius.width, last.width) + 1, lanes<T>)};
    const Index capacity = round_up(window.size(), key_lanes);

    Distances<T> distances(guide, search);
    const SpatialPenalty<T> penalties({std::min(radius.depth, last.depth), std::min(radius.height, last.height),
                                  std::min(radius.width, last.width)}, search.spatial_penalty);
    Buffer<Key> keys(capacity);
    Buffer<std::int32_t> shift(capacity);  // from a key's place to its patch's corner
    for (Index z = 0, i = 0; z < window.depth; ++z)
        for (Index y = 0; y < window.height; ++y)
            for (Index x = 0; x < window.width; ++x) shift[i++] = std::int32_t(z * area + y * pitch + x);
    Selector nearest(capacity, search.k - 1);

    const auto find_group = [&](Index image, Index slice, Index row, Index column) {
        const Index reference = image * shape.size() + slice * area + row * pitch + column;
        corners[0] = std::int32_t(reference);
        if (search.k == 1) return;
        const Span deep(slice, radius.depth, last.depth), down(row, radius.height, last.height),
            across(column, radius.width, last.width);
        const Index first = image * shape.size() + deep.first * area + down.first * pitch + across.first;
        const Index size = round_up((deep.count - 1) * window.area() + down.count * window.width, key_lanes);

        distances.set_reference(reference);
        for (Index z = 0; z < deep.count; ++z) {
            Key* layer = keys + z * window.area();
            for (Index y = 0, rows; y < down.count; y += rows)
                for (Index x = 0; x < window.width; x += lanes<T>) {
                    const Index within = std::min(x, across.count);
                    rows = down.count - y > sweep ? long_sweep : sweep;
                    const auto compare = rows == sweep ? &Distances<T>::template compare<sweep>
                                                       : &Distances<T>::template compare<long_sweep>;
                    (distances.*compare)(
                        first + z * area + y * pitch + within, int(across.count - x),
                        penalties.from(deep.first + z - slice, down.first + y - row, across.first + within - column),
                        {layer + y * window.width + x, window.width});
                }
            Key* end = z + 1 < deep.count ? layer + window.area() : keys + size;
            std::fill(layer + down.count * window.width, end, no_candidate);
        }
        keys[(slice - deep.first) * window.area() + (row - down.first) * window.width + column - across.first] =
            no_candidate;

        const std::int32_t* places = nearest(keys, size, search.sorted);
        for (int j = 1; j < search.k; ++j) corners[j] = std::int32_t(first + shift[places[j - 1]]);
    };
    for (Index image = 0; image < guide.images; ++image)
        for (const Index slice : search.slices)
            for (const Index row : search.rows)
                for (const Index column : search.columns) {
                    find_group(image, slice, row, column);
                    corners += search.k;
                }
}
