// The k least of a log's entries in each lane, for a k too large to be kept sorted in registers.
// Counting is far cheaper than merging, so the walk prunes by a counted bound, and sorts once.

template <class Vector>
using ScalarOf = std::decay_t<decltype(Vector{}[0])>;

// Wrapped, because std::vector would drop the bare vector type's alignment.
template <class Vector>
struct alignas(sizeof(Vector)) Slot {
    ScalarOf<Vector> values[sizeof(Vector) / sizeof(ScalarOf<Vector>)];
};

template <class Vector>
HPCRATE_INLINE void order_pair(Vector* values, Comparator step) {
    const Vector a = values[step.low], b = values[step.high];
    values[step.low] = lesser(a, b);
    values[step.high] = greater(a, b);
}

template <class Vector>
class Selection {
    using Scalar = ScalarOf<Vector>;
    using Counts = decltype(Vector{} < Vector{});  // a comparison gives -1 for true
    static constexpr int kWidth = sizeof(Vector) / sizeof(Scalar);
    static constexpr int kSteps = 4;

  public:
    explicit Selection(int k)
        : k_(k), batch_(std::min(k, std::max(32, k / 8))),
          first_sorter_(make_network(sorting_network, k)),
          batch_sorter_(make_network(sorting_network, batch_)),
          merger_(make_network(bitonic_network, k)) {}

    // A bound on the k-th entry that is no higher than `upper`. Each pass divides the doubt by 4.
    Vector narrow_bound(const Vector* log, int64_t count, Vector upper, int passes) const {
        const Vector infinity = Vector{} + Scalar(kInfinity);
        Vector low = {}, high = upper;
        if (below(upper, infinity) != (1u << kWidth) - 1) {
            Vector most = {};
            for (int64_t i = 0; i < count; ++i)
                most = greater(most, log[i] < infinity ? log[i] : most);
            high = lesser(upper, most);
        }
        for (int pass = 0; pass < passes; ++pass) {
            Vector marks[kSteps];
            Counts within[kSteps] = {};
            for (int s = 0; s < kSteps; ++s)
                marks[s] = high - (high - low) * Scalar(double(s) / kSteps);
            for (int64_t i = 0; i < count; ++i)
                for (int s = 0; s < kSteps; ++s) within[s] -= log[i] <= marks[s];
            for (int s = 0; s < kSteps; ++s) {
                const Counts enough = within[s] >= k_;
                upper = enough ? marks[s] : upper;
                low = enough ? low : greater(low, marks[s]);
            }
            high = lesser(high, upper);
        }
        return upper;
    }

    // The k least in ascending order, of which none is above `upper`.
    void sort(const Vector* log, int64_t count, Vector upper, Vector* best) {
        slots_.resize(std::max<size_t>(slots_.size(), count + k_ + batch_ + 1));
        Vector* const packed = reinterpret_cast<Vector*>(slots_.data());
        int64_t counts[kWidth] = {}, most = k_;
        for (int64_t i = 0; i < count; ++i) {
            const unsigned wanted = below(log[i], upper);
            for (int lane = 0; lane < kWidth; ++lane) {
                slots_[counts[lane]].values[lane] = log[i][lane];
                counts[lane] += wanted >> lane & 1;
            }
        }
        for (const int64_t filled : counts) most = std::max(most, filled);
        for (int lane = 0; lane < kWidth; ++lane)
            for (int64_t i = counts[lane]; i < most + batch_; ++i)
                slots_[i].values[lane] = upper[lane];

        for (int i = 0; i < k_; ++i) best[i] = packed[i];
        for (Comparator step : first_sorter_) order_pair(best, step);
        for (int64_t first = k_; first < most; first += batch_) {
            Vector* const more = packed + first;
            for (Comparator step : batch_sorter_) order_pair(more, step);
            for (int i = 0; i < batch_; ++i) best[k_ - 1 - i] = lesser(best[k_ - 1 - i], more[i]);
            for (Comparator step : merger_) order_pair(best, step);
        }
    }

  private:
    const int k_, batch_;
    const std::vector<Comparator> first_sorter_, batch_sorter_, merger_;
    std::vector<Slot<Vector>> slots_;
};
