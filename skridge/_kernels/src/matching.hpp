// Block matching: the k patches nearest to each reference, one candidate per lane.

// A non-negative float sorts as its bits do, so selection works on integers, even for NaN.
using Key = std::int32_t;
constexpr Key no_candidate = std::numeric_limits<Key>::max();
constexpr int key_lanes = lanes<Key>;

// Candidate rows compared at once: each vector loaded serves several of them.
constexpr int sweep = 8;

// Adds the squared differences over `Height` rows of the patch.
template <int Height, class T>
SKRIDGE_INLINE void compare_strip(const T* reference, const T* candidate, Index pitch, int width,
                                  Vec<T> (&distance)[sweep]) {
    for (int x = 0; x < width; ++x) {
        Vec<T> column[Height];
        SKRIDGE_UNROLL
        for (int y = 0; y < Height; ++y) column[y] = splat(reference[y * pitch + x]);
        const T* pixel = candidate + x;
        SKRIDGE_UNROLL
        for (int row = 0; row < Height + sweep - 1; ++row, pixel += pitch) {
            const auto value = load<Vec<T>>(pixel);
            SKRIDGE_UNROLL
            for (int y = 0; y < Height; ++y) {
                if (row - y < 0 || row - y >= sweep) continue;
                const auto difference = value - column[y];
                distance[row - y] += difference * difference;
            }
        }
    }
}

// Writes the keys of `sweep` rows of one vector of candidates, of which `valid` lanes exist.
template <class T>
SKRIDGE_OUTLINE void compare(const T* reference, const T* candidate, Index pitch, const Search& search, int valid,
             Key* keys, Index key_pitch) {
    Vec<T> distance[sweep] = {};
    const int width = search.patch_width;
    int left = search.patch_height;
    for (; left > 4; left -= 3, reference += 3 * pitch, candidate += 3 * pitch)
        compare_strip<3>(reference, candidate, pitch, width, distance);
    if (left == 4) compare_strip<4>(reference, candidate, pitch, width, distance);
    else if (left == 3) compare_strip<3>(reference, candidate, pitch, width, distance);
    else if (left == 2) compare_strip<2>(reference, candidate, pitch, width, distance);
    else compare_strip<1>(reference, candidate, pitch, width, distance);

    using Floats = typename VectorOf<float, lanes<T> * 4>::type;
    using Keys = typename VectorOf<Key, lanes<T> * 4>::type;
    Keys lane;
    for (int i = 0; i < lanes<T>; ++i) lane[i] = i;
    const Keys outside = (lane >= valid) & no_candidate;
    SKRIDGE_UNROLL
    for (int row = 0; row < sweep; ++row) {
        const Keys bits = (Keys) __builtin_convertvector(distance[row], Floats);
        store(keys + row * key_pitch, (bits & (no_candidate - 1)) | outside);
    }
}

SKRIDGE_INLINE int count_up_to(const Key* keys, Index size, Key bound) {
    int above = 0;
    for (Index i = 0; i < size; i += key_lanes)
        above += __builtin_popcount(sign_bits(bound - load<Vec<Key>>(keys + i)));
    return int(size) - above;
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
    if (count_up_to(keys, size, high) < wanted) return no_candidate;
    while (low < high) {
        const Key middle = low + (high - low) / 2;
        const int excess = count_up_to(keys, size, middle) - wanted;
        if (unsigned(excess) <= unsigned(spare)) return middle;
        const Key too_few = excess >> 31;  // a mask, since a branch here cannot be predicted
        low += (middle + 1 - low) & too_few;
        high -= (high - middle) & ~too_few;
    }
    return high;
}

// Finds the smallest keys. Minima of disjoint subsets give a bound that few keys pass; the exact
// bound is then sought among those few.
class Selector {
  public:
    static constexpr int run = 64;  // keys per word of bits

    Selector(Index capacity, int wanted)
        : wanted_(wanted), subsets_(round_up(3 * wanted, key_lanes) | key_lanes),
          minima_(subsets_), keys_(capacity + key_lanes), places_(capacity + 1) {}

    // `size` is a multiple of `run`. Returns the places of the smallest keys.
    const std::int32_t* operator()(const Key* keys, Index size, bool sorted) {
        const int count = shortlist(keys, size);
        store(keys_ + count, splat(no_candidate));
        const Index padded = round_up(count, key_lanes);
        const Key bound = find_bound(keys_, padded, wanted_, 0);
        int ties = wanted_ - count_up_to(keys_, padded, std::max(bound, Key(1)) - 1) * (bound > 0);
        int kept = 0;
        for (int i = 0; i < count; ++i) {
            const Key key = keys_[i];
            const bool tied = (key == bound) & (ties > 0);
            keys_[kept] = key;
            places_[kept] = places_[i];
            kept += (key < bound) | tied;
            ties -= tied;
        }
        if (sorted) sort();
        return places_;
    }

  private:
    SKRIDGE_OUTLINE int shortlist(const Key* keys, Index size) {
        for (Index subset = 0; subset < subsets_; subset += key_lanes) {
            auto least = splat(no_candidate);
            for (Index i = subset; i < size; i += subsets_)
                least = smaller(least, load<Vec<Key>>(keys + i));
            store(minima_ + subset, least);
        }
        const Key bound = find_bound(minima_, subsets_, wanted_, wanted_ / 4 + 1);
        int count = 0;
        for (Index start = 0; start < size; start += run) {
            std::uint64_t above = 0;
            SKRIDGE_UNROLL
            for (int i = 0; i < run; i += key_lanes)
                above |= std::uint64_t(sign_bits(bound - load<Vec<Key>>(keys + start + i))) << i;
            for (auto passed = ~above; passed; passed &= passed - 1, ++count) {
                const auto place = std::int32_t(start + __builtin_ctzll(passed));
                places_[count] = place;
                keys_[count] = keys[place];
            }
        }
        return count;
    }

    void sort() {
        for (int i = 1; i < wanted_; ++i)
            for (int j = i; j > 0 && keys_[j] < keys_[j - 1]; --j) {
                std::swap(keys_[j], keys_[j - 1]);
                std::swap(places_[j], places_[j - 1]);
            }
    }

    int wanted_;
    Index subsets_;
    Buffer<Key> minima_, keys_;
    Buffer<std::int32_t> places_;
};

template <class T>
void match(Planes<const T> guide, const Search& search, std::int32_t* corners) {
    const Index pitch = guide.width, radius = search.radius;
    const Index last_row = guide.height - search.patch_height;
    const Index last_column = guide.width - search.patch_width;
    const Index key_pitch = round_up(std::min(2 * radius, last_column) + 1, lanes<T>);
    const Index key_rows = round_up(std::min(2 * radius, last_row) + 1, sweep);
    const Index capacity = round_up(key_rows * key_pitch, Selector::run);

    Buffer<T> pixels(guide.data, guide.size(), sweep * pitch + lanes<T>);
    Buffer<Key> keys(capacity);
    Buffer<std::int32_t> shift(capacity);  // from a key's place to its patch's corner
    for (Index i = 0; i < capacity; ++i) shift[i] = std::int32_t(i / key_pitch * pitch + i % key_pitch);
    Selector nearest(capacity, search.k - 1);

    for (Index image = 0; image < guide.images; ++image)
        for (Index r = 0; r < search.row_count; ++r)
            for (Index c = 0; c < search.column_count; ++c, corners += search.k) {
                const Index row = search.rows[r], column = search.columns[c];
                const Index top = std::max(row - radius, Index(0));
                const Index left = std::max(column - radius, Index(0));
                const Index height = std::min(row + radius, last_row) - top + 1;
                const Index width = std::min(column + radius, last_column) - left + 1;
                const Index first = (image * guide.height + top) * pitch + left;
                const Index reference = (image * guide.height + row) * pitch + column;
                corners[0] = std::int32_t(reference);
                if (search.k == 1) continue;

                for (Index y = 0; y < height; y += sweep)
                    for (Index x = 0; x < key_pitch; x += lanes<T>)
                        compare<T>(pixels + reference, pixels + first + y * pitch + std::min(x, width),
                                   pitch, search, int(width - x), keys + y * key_pitch + x, key_pitch);
                const Index size = round_up(height * key_pitch, Selector::run);
                std::fill(keys + height * key_pitch, keys + size, no_candidate);
                keys[(row - top) * key_pitch + column - left] = no_candidate;

                const std::int32_t* places = nearest(keys, size, search.sorted);
                for (int j = 1; j < search.k; ++j) corners[j] = std::int32_t(first + shift[places[j - 1]]);
            }
}
