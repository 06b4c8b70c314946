// A walk in float32 for a group of queries, which draws up a short list for each of its packets.
// The list holds every true neighbour and every tie, so float64 gives the answer from it alone.
//
// The bound. Points and queries are offsets from the group's first query, rounded by e = 2^-24. For
// a query at offset q, a true distance d and the computed one then differ by less than
// w + 4 e d, with w = 2 e |q|. That holds for the k-th distance too, D when computed. So a true
// neighbour has a computed distance below (D + 2 w)(1 + 9 e), and for any t > 0
//
//   (D + 2 w)^2  <=  (1 + t) D^2 + 4 (1 + 1 / t) w^2.
//
// With t = 2^-10 the limit is kScoutWidening D^2 + kScoutSlack |q|^2, in which the 2^-10 and the
// 2^-34 that this needs are at least doubled. kLeastSlack covers underflow. Rounding is monotonic,
// so a box is never farther than a point within it.

constexpr int kSingles = 2 * kLanes;
constexpr int kScoutVectors = 2;
constexpr int kGroup = kScoutVectors * kSingles;
constexpr float kScoutWidening = 1 + 0x1p-9f, kScoutSlack = 0x1p-32f, kLeastSlack = 0x1p-120f;
constexpr unsigned kAllSingles = (1u << kSingles) - 1;
constexpr int kLargestScoutedK = kLargestUnrolledK;
constexpr int64_t kLongestLog = 4096;  // reached where float32 cannot tell the points apart

class Scout {
  public:
    // A query that is one of the points finds itself too.
    explicit Scout(const Search& search)
        : search_(search), k_(search.k + (search.self != nullptr)),
          found_{{k_, kScoutWidening}, {k_, kScoutWidening}} {}

    // False if the group from query `first` on is left to the plain walk.
    bool survey(int64_t first) {
        if (!suits(first)) return false;
        for (int a = 0; a < 3; ++a) origin_[a] = search_.query[a][first];
        for (int v = 0; v < kScoutVectors; ++v) {
            for (int a = 0; a < 3; ++a)
                x_[v][a] = offsets(search_.query[a] + first + v * kSingles, a);
            const Singles slack = length2(x_[v][0], x_[v][1], x_[v][2]) * kScoutSlack + kLeastSlack;
            if (!is_finite(slack)) return false;
            found_[v].reset(all_singles(kInfinity), slack);
        }
        int64_t first_row = 0;
        for (int t = 0; t < search_.tree_count; ++t) {
            const TreeView& tree = search_.trees[t];
            if (tree.count && !walk(tree, first_row, first)) return false;
            first_row += tree.count;
        }
        for (Nearest<Singles>& found : found_) {
            found.finish();
            if (!is_finite(found.limit)) return false;
        }
        return true;
    }

    // Does for the packet at this `place` in the group what the plain walk would.
    HPCRATE_INLINE void settle(int place, const Packet& packet, Candidates& exact) {
        Nearest<Singles>& found = found_[place / kSingles];
        const unsigned own_lanes = kAllLanes << place % kSingles;
        const Singles limit = found.limit;
        int64_t listed = 0;
        for (int64_t i = 0, count = found.count; i < count; ++i) {
            list_[listed] = found.row[i];
            listed += (below(found.distance2[i], limit) & own_lanes) != 0;
        }
        exact.reset(all(kInfinity));
        exact.make_room(listed);
        const int64_t own_count = search_.trees[0].count;
        for (int64_t i = 0; i < listed; ++i) {
            const bool ghost = list_[i] >= own_count;
            const TreeView& tree = search_.trees[ghost];
            const int64_t row = ghost ? list_[i] - own_count : list_[i];
            const Lanes distance2 = Sphere::of(packet, point_gap2<false>(packet, 0, tree.x[0][row]),
                                               point_gap2<false>(packet, 1, tree.x[1][row]),
                                               point_gap2<false>(packet, 2, tree.x[2][row]));
            exact.distance2[i] = packet.self == all(double(list_[i])) ? all(kInfinity) : distance2;
            exact.row[i] = list_[i];
        }
        exact.count = listed;
        exact.absorb();
        exact.finish();
    }

  private:
    static HPCRATE_INLINE Singles length2(Singles x, Singles y, Singles z) {
        return add_square(add_square(x * x, y), z);
    }

    static HPCRATE_INLINE bool is_finite(Singles values) {
        return below(values, all_singles(kInfinity)) == kAllSingles;
    }

    HPCRATE_INLINE Singles offsets(const double* x, int axis) const {
        return narrow(load(x) - all(origin_[axis]), load(x + kLanes) - all(origin_[axis]));
    }

    // Scattered queries share no work, and a large k is spent on merging, not on the walk.
    bool suits(int64_t first) const {
        if (search_.box[0] || search_.bound2 || k_ > kLargestScoutedK) return false;
        if (first + kGroup > search_.count) return false;
        const int64_t* rows = search_.self;
        return !rows || std::abs(rows[first + kGroup - 1] - rows[first]) < 4 * kGroup;
    }

    bool walk(const TreeView& tree, int64_t first_row, int64_t first) {
        const Node* const nodes = tree.nodes;
        uint32_t stack[kDeepest];
        int depth = descend(nodes, origin_, stack);
        while (depth) {
            const Node& node = nodes[stack[--depth]];
            const unsigned active = lanes_near(node);
            if (!active) continue;
            if (const uint32_t left = node.left) {
                const double x = search_.query[node.axis][first + __builtin_ctz(active)];
                const bool right = x > nodes[left].hi[node.axis];
                stack[depth++] = left + !right;
                stack[depth++] = left + right;
            } else if (!scan_leaf(tree, first_row, node, active)) {
                return false;
            }
        }
        return true;
    }

    HPCRATE_INLINE unsigned lanes_near(const Node& node) const {
        Singles lo[3], hi[3];
        for (int a = 0; a < 3; ++a) {
            lo[a] = all_singles(node.lo[a] - origin_[a]);
            hi[a] = all_singles(node.hi[a] - origin_[a]);
        }
        unsigned active = 0;
        for (int v = 0; v < kScoutVectors; ++v) {
            Singles gap[3];
            for (int a = 0; a < 3; ++a)
                gap[a] = x_[v][a] - lesser(greater(x_[v][a], lo[a]), hi[a]);
            active |= below(length2(gap[0], gap[1], gap[2]), found_[v].limit) << v * kSingles;
        }
        return active;
    }

    HPCRATE_INLINE bool scan_leaf(const TreeView& tree, int64_t first_row, const Node& leaf,
                                  unsigned active) {
        float points[3][kLeafSize];
        for (int a = 0; a < 3; ++a)
            for (int i = 0; i < kLeafSize; i += kSingles) {
                const Singles some = offsets(tree.x[a] + leaf.begin + i, a);
                std::memcpy(points[a] + i, &some, sizeof some);
            }
        const int64_t begin = first_row + leaf.begin, size = leaf.end - leaf.begin;
        while (active) {
            const int v = __builtin_ctz(active) / kSingles;
            active &= ~(kAllSingles << v * kSingles);
            Nearest<Singles>& found = found_[v];
            const Singles limit = found.limit, x = x_[v][0], y = x_[v][1], z = x_[v][2];
            Singles* const distances = found.distance2;
            int64_t* const rows = found.row;
            int64_t count = found.count;
            for (int64_t i = 0; i < size; ++i) {
                const Singles distance2 =
                    length2(x - points[0][i], y - points[1][i], z - points[2][i]);
                distances[count] = distance2;
                rows[count] = begin + i;
                count += below(distance2, limit) != 0;
            }
            if (count >= kLongestLog) return false;
            found.count = count;
            found.absorb();
        }
        return true;
    }

    const Search& search_;
    const int k_;
    Nearest<Singles> found_[kScoutVectors];
    Singles x_[kScoutVectors][3];
    double origin_[3];
    int64_t list_[kLongestLog];
};
