// Builds the tree: near-median cuts across the widest axis, points left in tree order.
// The search trusts only the nodes' boxes, so a poor cut costs time, never exactness.

constexpr int64_t kPacket = 8;         // leaves are ordered down to groups of this size
constexpr int64_t kExactBelow = 2048;  // smaller nodes are cut so that their leaves are full
constexpr int64_t kPollAbove = 1 << 16;
constexpr int kSampleSize = 63;
constexpr unsigned kAllLanes = (1u << kLanes) - 1;

HPCRATE_INLINE int count_bits(unsigned mask) {
    return kLanes == 2 ? mask - (mask >> 1) : __builtin_popcount(mask);
}

struct Builder {
    Columns points, scratch;
    Node* nodes;
    int64_t node_count;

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
        double* keys = scratch.x[0];
        std::copy(points.x[axis] + begin, points.x[axis] + end, keys);
        std::nth_element(keys, keys + (row - begin), keys + (end - begin));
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

    // Puts the rows below `plane` first, without branching on the data; returns the first other.
    int64_t partition(int axis, int64_t begin, int64_t end, double plane) {
        const Columns p = points, s = scratch;
        const double* key = p.x[axis];
        int64_t kept = begin, moved = 0, i = begin;
        for (; i + kLanes <= end; i += kLanes) {
            const unsigned low = below(load(key + i), all(plane)), high = low ^ kAllLanes;
            const Lanes x = load(p.x[0] + i), y = load(p.x[1] + i), z = load(p.x[2] + i),
                        row = load(p.row + i);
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
        for (; i < end; ++i) {
            const bool low = key[i] < plane;
            for (int a = 0; a < 3; ++a) p.x[a][kept] = s.x[a][moved] = p.x[a][i];
            p.row[kept] = s.row[moved] = p.row[i];
            kept += low;
            moved += !low;
        }
        for (i = 0; i + kLanes <= moved; i += kLanes) {
            for (int a = 0; a < 3; ++a) store(p.x[a] + kept + i, load(s.x[a] + i));
            store(p.row + kept + i, load(s.row + i));
        }
        for (; i < moved; ++i) {
            for (int a = 0; a < 3; ++a) p.x[a][kept + i] = s.x[a][i];
            p.row[kept + i] = s.row[i];
        }
        return kept;
    }
};

int64_t build_tree(Columns points, Columns scratch, int64_t count, Node* nodes) {
    if (count == 0) return 0;
    Builder builder{points, scratch, nodes, 1};
    builder.build(0, 0, count);
    return builder.node_count;
}
