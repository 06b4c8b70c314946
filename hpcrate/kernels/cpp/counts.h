// The points within each of many spheres.

constexpr int64_t kScannedWhole = 64;  // a node this small is quicker to scan than to open

template <bool Periodic>
HPCRATE_INLINE int64_t count_rows(const TreeView& tree, const Node& node, const Packet& center,
                                  double radius2) {
    int64_t count = 0;
    unsigned inside = 0;
    for (int64_t i = node.begin; i < node.end; i += kLanes) {
        Lanes gap2[3];
        for (int a = 0; a < 3; ++a) gap2[a] = square_gap<Periodic>(center, a, load(tree.x[a] + i));
        inside = below(gap2[0] + gap2[1] + gap2[2], all(radius2));
        count += count_bits(inside);
    }
    const int last_lanes = (node.end - node.begin - 1) % kLanes + 1;
    return count - count_bits(inside >> last_lanes);
}

template <bool Periodic>
int64_t count_within(const TreeView& tree, const Packet& center, double radius2) {
    uint32_t stack[kDeepest] = {0};
    int64_t count = 0;
    for (int depth = 1; depth;) {
        const Node& node = tree.nodes[stack[--depth]];
        double near2 = 0, far2 = 0;
        for (int a = 0; a < 3; ++a) {
            const double before = node.lo[a] - center.x[a][0], after = center.x[a][0] - node.hi[a];
            const double far = -std::min(before, after);
            double near = std::max(std::max(before, after), 0.0);
            if (Periodic) near = std::max(std::min(near, center.period[a][0] - far), 0.0);
            near2 += near * near;
            far2 += far * far;
        }
        if (near2 >= radius2) continue;
        if (far2 < radius2) {
            count += node.end - node.begin;
        } else if (node.end - node.begin <= kScannedWhole) {
            count += count_rows<Periodic>(tree, node, center, radius2);
        } else {
            stack[depth++] = node.left + 1;
            stack[depth++] = node.left;
        }
    }
    return count;
}

void run_census(const Census& census) {
    for (int64_t i = 0; i < census.count; ++i) {
        if (i % 64 == 0) poll_signals();
        const double radius = census.radii[i];
        Packet center = {};
        bool crosses_face = false;
        for (int a = 0; a < 3; ++a) {
            const double x = census.centers[3 * i + a];
            const double period = census.period ? census.period[a] : kInfinity;
            center.x[a] = all(x);
            center.period[a] = all(period);
            const double reach = 1.001 * radius + 1e-12 * period;  // with room for rounding
            crosses_face |= census.period && std::min(x, period - x) < reach;
        }
        census.counts[i] = crosses_face ? count_within<true>(census.tree, center, radius * radius)
                                        : count_within<false>(census.tree, center, radius * radius);
    }
}
