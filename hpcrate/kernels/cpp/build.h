// Builds the tree: near-median cuts across the widest axis, points left in tree order.
// The search trusts only the nodes' boxes, so a poor cut costs time, never exactness.

constexpr int64_t kPacket = 8;         // leaves are ordered down to groups of this size
constexpr int64_t kExactBelow = 2048;  // smaller nodes are cut so that their leaves are full
constexpr int64_t kPollAbove = 1 << 16;
constexpr int64_t kBlock = 512;  // rows that a large cut moves at a time
constexpr int kSampleSize = 63;
constexpr unsigned kAllLanes = (1u << kLanes) - 1;

HPCRATE_INLINE int count_bits(unsigned mask) {
    return kLanes == 2 ? mask - (mask >> 1) : __builtin_popcount(mask);
}

// Room for the rows of a small node.
struct Spare {
    std::vector<double> x = std::vector<double>(3 * kStride);
    std::vector<int64_t> row = std::vector<int64_t>(kStride);

    Columns columns() { return {{&x[0], &x[kStride], &x[2 * kStride]}, row.data()}; }

    static constexpr int64_t kStride = kExactBelow + 5 * kPadding;  // apart in the cache
};

HPCRATE_INLINE void copy_rows(Columns from, int64_t first, int64_t count, Columns to,
                              int64_t place) {
    const int64_t whole = count & -kLanes;
    for (int64_t i = 0; i < whole; i += kLanes) {
        for (int a = 0; a < 3; ++a) store(to.x[a] + place + i, load(from.x[a] + first + i));
        store(to.row + place + i, load(from.row + first + i));
    }
    for (int64_t i = whole; i < count; ++i) {
        for (int a = 0; a < 3; ++a) to.x[a][place + i] = from.x[a][first + i];
        to.row[place + i] = from.row[first + i];
    }
}

struct Builder {
    Columns points;
    Node* nodes;
    int64_t node_count;
    Spare spares[2] = {};
    const Columns scratch = spares[0].columns(), set_aside = spares[1].columns();

    void build(int64_t index, int64_t begin, int64_t end) {
        Node& node = nodes[index];
        node.begin = begin;
        node.end = end;
        node.left = 0;
        const bool large = end - begin > kExactBelow;
        int64_t middle;
        if (large) {
            if (end - begin > kPollAbove) poll_signals();
            middle = cut_by_sample(node);
        } else {
            fit_box(node);
            const bool leaf = begin / kLeafSize == (end - 1) / kLeafSize;
            if (leaf && end - begin < kLeafSize) return;
            middle = cut_at_multiple(node, leaf ? kPacket : kLeafSize);
            if (leaf) return;
        }
        const int64_t left = node.left = node_count;
        node_count += 2;
        build(left, begin, middle);
        build(left + 1, middle, end);
        if (large)
            for (int a = 0; a < 3; ++a) {
                node.lo[a] = std::min(nodes[left].lo[a], nodes[left + 1].lo[a]);
                node.hi[a] = std::max(nodes[left].hi[a], nodes[left + 1].hi[a]);
            }
    }

    static void choose_axis(Node& node) {
        const double x = node.hi[0] - node.lo[0], y = node.hi[1] - node.lo[1],
                     z = node.hi[2] - node.lo[2];
        const uint32_t wider = y > x;
        node.axis = z > std::max(x, y) ? 2 : wider;
    }

    void fit_box(Node& node) const {
        const int64_t begin = node.begin, end = node.end;
        for (int a = 0; a < 3; ++a) {
            const double* x = points.x[a];
            Lanes lo = all(x[begin]), hi = lo;
            int64_t i = begin;
            for (; i + kLanes <= end; i += kLanes) {
                lo = lesser(lo, load(x + i));
                hi = greater(hi, load(x + i));
            }
            double least = lo[0], most = hi[0];
            for (int lane = 1; lane < kLanes; ++lane) {
                least = std::min(least, lo[lane]);
                most = std::max(most, hi[lane]);
            }
            for (; i < end; ++i) {
                least = std::min(least, x[i]);
                most = std::max(most, x[i]);
            }
            node.lo[a] = least;
            node.hi[a] = most;
        }
        choose_axis(node);
    }

    int64_t cut_by_sample(Node& node) {
        const int64_t begin = node.begin, end = node.end, size = end - begin;
        double sample[3][kSampleSize];
        for (int a = 0; a < 3; ++a) {
            double golden = 0;  // an even stride would alias with a lattice
            for (double& value : sample[a]) {
                golden += 0.6180339887498949;
                golden -= golden >= 1;
                value = points.x[a][begin + int64_t(golden * size)];
            }
            node.lo[a] = *std::min_element(sample[a], sample[a] + kSampleSize);
            node.hi[a] = *std::max_element(sample[a], sample[a] + kSampleSize);
        }
        choose_axis(node);
        double* keys = sample[node.axis];
        std::nth_element(keys, keys + kSampleSize / 2, keys + kSampleSize);
        const int64_t middle = partition(node.axis, begin, end, keys[kSampleSize / 2]);
        if (std::min(middle - begin, end - middle) >= size / 4) return middle;
        return cut_at_row(node.axis, begin, end, begin + size / 2);
    }

    // Hunts for a plane with a whole number of `unit`s of rows before it, near the middle.
    int64_t cut_at_multiple(const Node& node, int64_t unit) {
        const int64_t begin = node.begin, end = node.end;
        const int64_t target = (begin / unit + (end - 1) / unit + 1) / 2 * unit;
        const int64_t slack = (end - begin) / 8;
        double lo = node.lo[node.axis], hi = node.hi[node.axis];
        int64_t at_lo = begin, at_hi = end;
        for (int attempt = 0; attempt < 24 && lo < hi; ++attempt) {
            const double plane = lo + (hi - lo) * (double(target - at_lo) / double(at_hi - at_lo));
            const int64_t row = begin + count_below(points.x[node.axis], begin, end, plane);
            if (!(row & (unit - 1)) & (std::abs(row - target) <= slack))
                return partition(node.axis, begin, end, plane);
            const bool short_of = row < target;
            lo = short_of ? plane : lo;
            hi = short_of ? hi : plane;
            at_lo = short_of ? row : at_lo;
            at_hi = short_of ? at_hi : row;
        }
        return cut_at_row(node.axis, begin, end, target);
    }

    // The slow, sure cut, for ties and for clusters that defeat the two above.
    int64_t cut_at_row(int axis, int64_t begin, int64_t end, int64_t row) {
        std::vector<double> keys(points.x[axis] + begin, points.x[axis] + end);
        std::nth_element(keys.begin(), keys.begin() + (row - begin), keys.end());
        const double plane = keys[row - begin];
        const int64_t first_tie = partition(axis, begin, end, plane);
        if (first_tie < row) partition(axis, first_tie, end, std::nextafter(plane, kInfinity));
        return row;
    }

    static int64_t count_below(const double* x, int64_t begin, int64_t end, double plane) {
        int64_t count = 0, i = begin;
        for (; i + kLanes <= end; i += kLanes) count += count_bits(below(load(x + i), all(plane)));
        for (; i < end; ++i) count += x[i] < plane;
        return count;
    }

    // Puts the rows below `plane` first; returns the first other.
    int64_t partition(int axis, int64_t begin, int64_t end, double plane) {
        if (end - begin > kExactBelow) return partition_in_place(axis, begin, end, plane);
        const int64_t middle = begin + sift(points, begin, end - begin, axis, plane, begin);
        copy_rows(scratch, 0, end - middle, points, middle);
        return middle;
    }

    // A block from each end is set aside, which opens two gaps. The next block is always taken
    // from beside the smaller gap, so that either gap could hold all of it.
    int64_t partition_in_place(int axis, int64_t begin, int64_t end, double plane) {
        copy_rows(points, begin, kBlock, set_aside, 0);
        copy_rows(points, end - kBlock, kBlock, set_aside, kBlock);
        Dealt dealt = {begin, end};
        for (int64_t unread = begin + kBlock, unread_end = end - kBlock; unread < unread_end;) {
            const int64_t count = std::min(kBlock, unread_end - unread);
            if (unread - dealt.low_end <= dealt.high_begin - unread_end) {
                deal(points, unread, count, axis, plane, dealt);
                unread += count;
            } else {
                unread_end -= count;
                deal(points, unread_end, count, axis, plane, dealt);
            }
        }
        deal(set_aside, 0, 2 * kBlock, axis, plane, dealt);
        return dealt.low_end;
    }

    struct Dealt {
        int64_t low_end, high_begin;
    };

    void deal(Columns from, int64_t first, int64_t count, int axis, double plane, Dealt& dealt) {
        const int64_t low = sift(from, first, count, axis, plane, dealt.low_end);
        dealt.low_end += low;
        dealt.high_begin -= count - low;
        copy_rows(scratch, 0, count - low, points, dealt.high_begin);
    }

    // Sends rows below `plane` to the points from `place` on, and the others to the scratch,
    // without branching on the data. Returns how many were below. It writes over no more than
    // `count` of the points.
    HPCRATE_INLINE int64_t sift(Columns from, int64_t first, int64_t count, int axis, double plane,
                                int64_t place) {
        const Columns p = points, s = scratch;
        const double* key = from.x[axis];
        const int64_t end = first + count, whole_end = first + (count & -kLanes);
        int64_t kept = place, moved = 0;
        for (int64_t i = first; i < whole_end; i += kLanes) {
            const unsigned low = below(load(key + i), all(plane)), high = low ^ kAllLanes;
            const Lanes x = load(from.x[0] + i), y = load(from.x[1] + i), z = load(from.x[2] + i),
                        row = load(from.row + i);
            store(p.x[0] + kept, pack(x, low));
            store(p.x[1] + kept, pack(y, low));
            store(p.x[2] + kept, pack(z, low));
            store(p.row + kept, pack(row, low));
            store(s.x[0] + moved, pack(x, high));
            store(s.x[1] + moved, pack(y, high));
            store(s.x[2] + moved, pack(z, high));
            store(s.row + moved, pack(row, high));
            kept += count_bits(low);
            moved += kLanes - count_bits(low);
        }
        for (int64_t i = whole_end; i < end; ++i) {
            const bool low = key[i] < plane;
            for (int a = 0; a < 3; ++a) p.x[a][kept] = s.x[a][moved] = from.x[a][i];
            p.row[kept] = s.row[moved] = from.row[i];
            kept += low;
            moved += !low;
        }
        return kept - place;
    }
};

int64_t build_tree(Columns points, int64_t count, Node* nodes) {
    if (count == 0) return 0;
    Builder builder{points, nodes, 1};
    builder.build(0, 0, count);
    return builder.node_count;
}
