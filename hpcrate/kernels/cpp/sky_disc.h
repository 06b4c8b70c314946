// Spreads one disc over the sky, kLanes pixels of a ring at a time. Included by sky.h.
//
// The squared chord from the disc's middle to a pixel is chord²(Δθ) + sin θ sin θ' chord²(Δφ).
// All rings get the same range of φ, widened to blocks of four pixels, and those of that range
// which lie beyond the disc weigh nothing. The loops so need neither masks nor remainders.

typedef double Lanes __attribute__((vector_size(8 * kLanes)));

// No block straddles the end of a ring. Every path sums by the place in a block, whatever its
// lanes, and so they all give the same bits.
constexpr int kBlock = 4, kVectorsInBlock = kBlock / kLanes;
static_assert(kBlock % kLanes == 0);

inline Lanes load(const double* from) {
    Lanes a;
    std::memcpy(&a, from, sizeof a);
    return a;
}

inline void store(double* to, Lanes a) { std::memcpy(to, &a, sizeof a); }

// 4 sin²(angle / 2), good to 0.1% up to π. It never errs low, so no disc outgrows its bounds.
template <class T>
inline T chord2(T angle) {
    const T x = angle * angle;
    return x * (1 + x * (-1 / 12.0 + x * (1 / 360.0 + x * (-1 / 20160.0 + x * (1 / 1814400.0)))));
}

struct Bounds {
    int64_t first_ring;
    int64_t end_ring;
    double half_width;  // in φ
};

inline Bounds bounds_of(const Grid& grid, const Disc& disc) {
    const double cosine = 1 - disc.chord * disc.chord / 2;  // of the disc's angular radius
    const double sine = disc.chord * std::sqrt((1 + cosine) / 2);
    const bool holds_north = disc.z >= cosine, holds_south = -disc.z >= cosine;
    Bounds bounds = {0, int64_t(grid.rings.size()), M_PI};
    if (!holds_north) bounds.first_ring = grid.rings_north_of(disc.z * cosine + disc.sine * sine);
    if (!holds_south) bounds.end_ring = grid.rings_north_of(disc.z * cosine - disc.sine * sine);
    if (!holds_north && !holds_south && sine < disc.sine) {
        const double x = sine / disc.sine;  // The cubic is a cheap upper bound on the arcsine.
        bounds.half_width = x < 0.5 ? x * (1 + 0.2 * x * x) : std::asin(x);
    }
    return bounds;
}

// Also writes chord²(Δφ) of each of the window's pixels.
inline Window open_window(const Ring& ring, double phi, double half_width, double* chords) {
    // A whole turn is added so that the casts round down.
    const double middle = phi * ring.per_step - ring.shift + ring.count;
    const double reach = half_width * ring.per_step;
    const int64_t first = ((int64_t(middle - reach) + 1) & -kBlock) - ring.count;
    const int64_t end = ((int64_t(middle + reach) + kBlock) & -kBlock) - ring.count;
    const int64_t count = half_width < M_PI ? std::min(end - first, ring.count) : ring.count;

    Lanes places;
    for (int lane = 0; lane < kLanes; ++lane) places[lane] = lane;
    places += first + ring.shift;
    for (int64_t j = 0; j < count; j += kLanes, places += kLanes) {
        Lanes angle = places * ring.step - phi;
        if (2 * count > ring.count) {  // The other way round may be shorter.
            angle = angle > M_PI ? angle - 2 * M_PI : angle;
            angle = angle < -M_PI ? angle + 2 * M_PI : angle;
        }
        store(chords + j, chord2(angle));
    }
    return {first + ring.count * ((first < 0) - (first >= ring.count)), count};
}

// Fills the grid's windows and shares, and returns the sum of the shares.
inline double weigh(Grid& grid, const Disc& disc, const Bounds& bounds) {
    const Ring* rings = grid.rings.data();
    Window* windows = grid.windows.data();
    double* share = grid.shares.get();
    const double theta = std::acos(disc.z), scale = 1 / (disc.chord * disc.chord);
    const double scaled_sine = disc.sine * scale;
    Lanes total[kVectorsInBlock] = {};
    for (int64_t r = bounds.first_ring; r < bounds.end_ring; ++r) {
        const Ring& ring = rings[r];
        double* chords = grid.chords[r & 1].data();
        // Between the polar caps, every second ring has its pixels at the same φ.
        const bool repeats = r - 2 >= bounds.first_ring && ring.count == rings[r - 2].count;
        const Window window =
            repeats ? windows[r - 2] : open_window(ring, disc.phi, bounds.half_width, chords);
        windows[r] = window;

        const double room = 1 - chord2(ring.theta - theta) * scale;
        const double across = scaled_sine * ring.sine;
        Lanes in_ring[kVectorsInBlock] = {};
        for (int64_t j = 0; j < window.count; j += kBlock) {
            for (int v = 0; v < kVectorsInBlock; ++v, share += kLanes) {
                Lanes left = room - across * load(chords + j + v * kLanes);
                left = left > 0 ? left * left : Lanes{};
                store(share, left);
                in_ring[v] += left;
            }
        }
        for (int v = 0; v < kVectorsInBlock; ++v) total[v] += in_ring[v];
    }
    double sum = 0;
    for (int place = 0; place < kBlock; ++place) sum += total[place / kLanes][place % kLanes];
    return sum;
}

// Adds the shares to kLayers images at once, and returns their number.
template <int kLayers>
inline int64_t add_shares(const Grid& grid, const Bounds& bounds, double* const* images,
                          const double* weights, double total) {
    double *image[kLayers], weight[kLayers];
    for (int layer = 0; layer < kLayers; ++layer) {
        image[layer] = images[layer];
        weight[layer] = weights[layer] / total;
    }
    const Ring* rings = grid.rings.data();
    const Window* windows = grid.windows.data();
    const double* share = grid.shares.get();
    for (int64_t r = bounds.first_ring, end_ring = bounds.end_ring; r < end_ring; ++r) {
        const int64_t start = rings[r].first, end = start + rings[r].count;
        int64_t pixel = start + windows[r].first;
        for (const double* last = share + windows[r].count; share < last; share += kBlock) {
            for (int j = 0; j < kBlock; j += kLanes) {
                const Lanes shares = load(share + j);
                for (int layer = 0; layer < kLayers; ++layer) {
                    double* out = image[layer] + pixel + j;
                    store(out, load(out) + weight[layer] * shares);
                }
            }
            pixel = pixel + kBlock < end ? pixel + kBlock : start;
        }
    }
    return share - grid.shares.get();
}

inline int64_t spread(Grid& grid, const Disc& disc, double* const* images, const double* weights,
                      int64_t layers) {
    const Bounds bounds = bounds_of(grid, disc);
    const double total = weigh(grid, disc, bounds);
    if (!(total > 1e-6)) return 0;
    for (int64_t r = bounds.first_ring; grid.touched && r < bounds.end_ring; ++r) {
        const Ring& ring = grid.rings[r];
        const Window& window = grid.windows[r];
        const int64_t before_end = std::min(window.count, ring.count - window.first);
        mark(grid.touched, ring.first + window.first, before_end);
        mark(grid.touched, ring.first, window.count - before_end);
    }
    int64_t pixels = 0, layer = 0;
    for (; layer + 1 < layers; layer += 2)
        pixels += add_shares<2>(grid, bounds, images + layer, weights + layer, total);
    if (layer < layers)
        pixels += add_shares<1>(grid, bounds, images + layer, weights + layer, total);
    return pixels;
}
