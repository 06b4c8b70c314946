// One walk of a tree for a packet of nearby queries, a query a lane.
// No fused multiply-add: every instruction set, and so every rank, gets the same bits.

struct Packet {
    Lanes x[3];
    Lanes period[3];
    Lanes box[3];
    Lanes self;  // each lane's own row, or -1
    int64_t first_self, last_self;
};

// A metric makes a squared distance of the squared gaps along the axes. None may give less than
// the sphere's, which the periodic faces and the ghost zones are judged by.
struct Sphere {
    static HPCRATE_INLINE Lanes of(const Packet&, Lanes x, Lanes y, Lanes z) { return x + y + z; }
};

struct Cuboid {
    static HPCRATE_INLINE Lanes of(const Packet& packet, Lanes x, Lanes y, Lanes z) {
        return greater(greater(x * packet.box[0], y * packet.box[1]), z * packet.box[2]);
    }
};

template <bool Periodic>
HPCRATE_INLINE Lanes square_gap(const Packet& packet, int axis, Lanes x) {
    Lanes gap = packet.x[axis] - x;
    if (Periodic) {
        gap = greater(gap, -gap);
        gap = lesser(gap, packet.period[axis] - gap);
    }
    return gap * gap;
}

template <bool Periodic>
HPCRATE_INLINE Lanes point_gap2(const Packet& packet, int axis, double x) {
    return square_gap<Periodic>(packet, axis, all(x));
}

// Rounds the same way as point_gap2, so it never exceeds that of a point in the box.
template <bool Periodic>
HPCRATE_INLINE Lanes box_gap2(const Packet& packet, int axis, const Node& node) {
    const Lanes before = all(node.lo[axis]) - packet.x[axis];
    const Lanes after = packet.x[axis] - all(node.hi[axis]);
    Lanes gap = greater(greater(before, after), all(0));
    if (Periodic) gap = lesser(gap, packet.period[axis] + lesser(before, after));
    return gap * gap;
}

template <class Metric, bool Periodic, bool HoldsSelf>
HPCRATE_INLINE void scan_leaf(const TreeView& tree, int64_t first_row, const Node& leaf,
                              const Packet& packet, Candidates& found) {
    const double *x = tree.x[0], *y = tree.x[1], *z = tree.x[2];
    const Lanes limit = found.limit;
    Lanes* const distances = found.distance2;
    int64_t* const rows = found.row;
    int64_t count = found.count;
    for (int64_t i = leaf.begin, end = leaf.end; i < end; ++i) {
        Lanes distance2 = Metric::of(packet, point_gap2<Periodic>(packet, 0, x[i]),
                                     point_gap2<Periodic>(packet, 1, y[i]),
                                     point_gap2<Periodic>(packet, 2, z[i]));
        if (HoldsSelf) distance2 = packet.self == all(double(i)) ? all(kInfinity) : distance2;
        distances[count] = distance2;
        rows[count] = first_row + i;
        count += below(distance2, limit) != 0;
    }
    found.count = count;
    found.absorb();
}

constexpr int kDeepest = 128;  // no cut is worse than 1 to 3, which keeps the depth below this

// Stacks the leaf at `place` on top of all the branches that lead away from it, and returns the
// depth. Until a leaf has been seen there is nothing to prune by.
HPCRATE_INLINE int descend(const Node* nodes, const double place[3], uint32_t* stack) {
    int depth = 0;
    uint32_t index = 0;
    while (const uint32_t left = nodes[index].left) {
        const uint32_t axis = nodes[index].axis;
        const bool right = place[axis] > nodes[left].hi[axis];
        stack[depth++] = left + !right;
        index = left + right;
    }
    stack[depth++] = index;
    return depth;
}

template <class Metric, bool Periodic>
void walk(const TreeView& tree, int64_t first_row, const Packet& shared, Candidates& found) {
    const Packet packet = shared;  // a local copy stays in registers
    const Node* const nodes = tree.nodes;
    const double first[3] = {shared.x[0][0], shared.x[1][0], shared.x[2][0]};
    uint32_t stack[kDeepest];
    int depth = descend(nodes, first, stack);
    while (depth) {
        const Node& node = nodes[stack[--depth]];
        const Lanes gap2 = Metric::of(packet, box_gap2<Periodic>(packet, 0, node),
                                      box_gap2<Periodic>(packet, 1, node),
                                      box_gap2<Periodic>(packet, 2, node));
        const unsigned active = below(gap2, found.limit);
        if (!active) continue;
        if (const uint32_t left = node.left) {
            // Follow a lane that still needs this node: the packet may be far from compact.
            const double x = shared.x[node.axis][__builtin_ctz(active)];
            const bool right = x > nodes[left].hi[node.axis];
            stack[depth++] = left + !right;
            stack[depth++] = left + right;
        } else if (first_row + node.begin <= packet.last_self &&
                   first_row + node.end > packet.first_self) {
            scan_leaf<Metric, Periodic, true>(tree, first_row, node, packet, found);
        } else {
            scan_leaf<Metric, Periodic, false>(tree, first_row, node, packet, found);
        }
    }
}
