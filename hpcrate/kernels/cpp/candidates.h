// The k smallest squared distances of each lane, and a log of the points that competed.
// Candidates join in batches: sorted by one network, then merged into the k best by another.
// For a large k, selection.h takes over.

constexpr int kLargestUnrolledK = 32;

constexpr int batch_size(int k) { return k <= 4 ? 4 : k <= 16 ? 8 : 16; }

template <NetworkMaker make, int Size, class Vector>
HPCRATE_INLINE void apply_network(Vector* values) {
    static constexpr FixedNetwork<make, Size> network;
#pragma GCC unroll 128
    for (int i = 0; i < network.length; ++i) order_pair(values, network.steps[i]);
}

template <int K, class Vector>
void merge_in_registers(Vector* best, const Vector* pending) {
    constexpr int B = batch_size(K);
    Vector batch[B], merged[K];
#pragma GCC unroll 32
    for (int i = 0; i < B; ++i) batch[i] = pending[i];
    apply_network<sorting_network, B>(batch);
#pragma GCC unroll 32
    for (int i = 0; i < K; ++i)
        merged[i] = K - 1 - i < B ? lesser(best[i], batch[K - 1 - i]) : best[i];
    apply_network<bitonic_network, K>(merged);
#pragma GCC unroll 32
    for (int i = 0; i < K; ++i) best[i] = merged[i];
}

template <class Vector>
using Merge = void (*)(Vector*, const Vector*);

template <class Vector, int K = kLargestUnrolledK>
Merge<Vector> unrolled_merge(int k) {
    if constexpr (K == 0) return nullptr;
    else return k == K ? merge_in_registers<K, Vector> : unrolled_merge<Vector, K - 1>(k);
}

template <class Vector>
class Nearest {
    using Scalar = ScalarOf<Vector>;

  public:
    Vector limit;        // a point counts only if it is nearer than this in some lane
    Vector* best;        // ascending, once finished
    Vector* distance2;   // the log
    int64_t* row;       // rows of the second tree follow those of the first
    int64_t count = 0;  // entries in the log

    // The limit is the k-th distance times `widening`, and then the slack that reset() is given.
    Nearest(int k, Scalar widening)
        : k_(k), batch_(batch_size(k)), widening_(widening),
          unrolled_(unrolled_merge<Vector>(k)), selection_(unrolled_ ? 1 : k), best_slots_(k) {
        best = reinterpret_cast<Vector*>(best_slots_.data());
        grow(0);
    }

    HPCRATE_INLINE Vector kth() const { return best[k_ - 1]; }

    HPCRATE_INLINE void reset(Vector bound2, Vector slack = Vector{}) {
        for (int i = 0; i < k_; ++i) best[i] = bound2;
        slack_ = slack;
        limit = bound2 * widening_ + slack_;
        count = merged_ = 0;
        next_count_ = k_ + 1;
    }

    // Call after logging a leaf. Merging early tightens the limit; merging late fills batches.
    HPCRATE_INLINE void absorb() {
        if (unrolled_) {
            while (count - merged_ >= batch_ - batch_ / 4) merge_batch();
        } else if (count >= next_count_) {
            tighten();
        }
        make_room(count);
    }

    // For this many entries, and one more leaf.
    HPCRATE_INLINE void make_room(int64_t entries) {
        if (entries > capacity_) grow(entries);
    }

    HPCRATE_INLINE void finish() {
        if (unrolled_) {
            while (merged_ < count) merge_batch();
        } else {
            prune_log(selection_.narrow_bound(distance2, count, kth(), 3));
            selection_.sort(distance2, count, kth(), best);
        }
    }

  private:
    HPCRATE_INLINE void merge_batch() {
        for (int64_t i = count; i < merged_ + batch_; ++i)
            distance2[i] = Vector{} + Scalar(kInfinity);
        unrolled_(best, distance2 + merged_);
        merged_ = std::min(count, merged_ + batch_);
        limit = kth() * widening_ + slack_;
    }

    // Until the end, the last of `best` is only a bound on the k-th.
    void tighten() {
        prune_log(selection_.narrow_bound(distance2, count, kth(), 2));
        if (count > 8 * k_) {  // counting is slow to close in on ties, or across many decades
            selection_.sort(distance2, count, kth(), best);
            prune_log(kth());
        }
        next_count_ = count + std::max<int64_t>(k_, count / 4);
    }

    void prune_log(Vector bound2) {
        constexpr unsigned kEveryLane = (1u << sizeof(Vector) / sizeof(Scalar)) - 1;
        Vector* const distances = distance2;
        int64_t* const rows = row;
        int64_t kept = 0;
        for (int64_t i = 0, end = count; i < end; ++i) {
            const Vector entry = distances[i];
            distances[kept] = entry;
            rows[kept] = rows[i];
            kept += below(bound2, entry) != kEveryLane;
        }
        count = kept;
        best[k_ - 1] = bound2;
        limit = bound2 * widening_ + slack_;
    }

    void grow(int64_t entries) {
        capacity_ = 2 * entries + 256;
        log_slots_.resize(capacity_ + kLeafSize + batch_);
        row_slots_.resize(log_slots_.size());
        distance2 = reinterpret_cast<Vector*>(log_slots_.data());
        row = row_slots_.data();
    }

    const int k_, batch_;
    const Scalar widening_;
    const Merge<Vector> unrolled_;
    Selection<Vector> selection_;
    Vector slack_;
    int64_t merged_ = 0, next_count_ = 0, capacity_ = 0;
    std::vector<Slot<Vector>> best_slots_, log_slots_;
    std::vector<int64_t> row_slots_;
};

using Candidates = Nearest<Lanes>;
constexpr double kKeepTies = 1 + 0x1p-50;  // the widening that logs all as far as the k-th
