// Runs a Search packet by packet, and reduces each packet's neighbours on the spot.

// A short last packet repeats its last query.
HPCRATE_INLINE Lanes load_some(const double* from, int count) {
    if (count == kLanes) return load(from);
    Lanes values = all(from[count - 1]);
    for (int lane = 0; lane < count; ++lane) values[lane] = from[lane];
    return values;
}

HPCRATE_INLINE void store_some(double* to, Lanes values, int count) {
    if (count == kLanes) return store(to, values);
    for (int lane = 0; lane < count; ++lane) to[lane] = values[lane];
}

HPCRATE_INLINE Packet make_packet(const Search& search, int64_t first, int count) {
    Packet packet;
    for (int a = 0; a < 3; ++a) {
        packet.x[a] = load_some(search.query[a] + first, count);
        packet.period[a] = all(search.period ? search.period[a] : 0);
    }
    packet.self = all(-1);
    packet.first_self = packet.last_self = -1;
    if (search.self) {
        packet.first_self = search.self[first];
        for (int lane = 0; lane < kLanes; ++lane) {
            const int64_t row = search.self[first + std::min(lane, count - 1)];
            packet.self[lane] = double(row);
            packet.first_self = std::min(packet.first_self, row);
            packet.last_self = std::max(packet.last_self, row);
        }
    }
    return packet;
}

template <bool Periodic>
HPCRATE_INLINE void find(const Search& search, const Packet& packet, Lanes bound2,
                         Candidates& found) {
    found.reset(bound2);
    int64_t first_row = 0;
    for (int t = 0; t < search.tree_count; ++t) {
        if (search.trees[t].count) walk<Periodic>(search.trees[t], first_row, packet, found);
        first_row += search.trees[t].count;
    }
    found.finish();
}

// Whether any lane's sphere may cross a face of the periodic box, rounding allowed for.
HPCRATE_INLINE bool reaches_face(const Packet& packet, Lanes radius2) {
    unsigned clear = kAllLanes;
    for (int a = 0; a < 3; ++a) {
        const Lanes gap = greater(
            lesser(packet.x[a], packet.period[a] - packet.x[a]) - packet.period[a] * all(1e-12),
            all(0));
        clear &= below(radius2, gap * gap);
    }
    return clear != kAllLanes;
}

struct MassSums {
    Lanes count, mass, pairs;

    HPCRATE_INLINE void add(Lanes weight, double point_mass) {
        const Lanes added = weight * all(point_mass);
        count += weight;
        pairs += mass * added;  // half of (sum m)^2 - sum m^2, free of cancellation
        mass += added;
    }
};

// Points tied with the k-th share the remaining inner places equally: the mean over all ways
// to break the tie, which no ordering of the points can change.
HPCRATE_INLINE void sum_masses(const Search& search, const Candidates& found, int64_t first,
                               int count) {
    const Lanes zero = all(0), one = all(1), radius2 = found.kth();
    const TreeView &own = search.trees[0], &ghosts = search.trees[1];
    MassSums inside{zero, zero, zero}, tied{zero, zero, zero};
    for (int64_t i = 0; i < found.count; ++i) {
        const int64_t row = found.row[i];
        const double mass = row < own.count ? own.mass[row] : ghosts.mass[row - own.count];
        inside.add(found.distance2[i] < radius2 ? one : zero, mass);
        tied.add(found.distance2[i] == radius2 ? one : zero, mass);
    }
    const Lanes places = all(search.k - 1) - inside.count;
    const Lanes share = places / greater(tied.count, one);
    const Lanes pair_share = share * (places - one) / greater(tied.count - one, one);
    const Lanes pairs = inside.pairs + inside.mass * share * tied.mass + pair_share * tied.pairs;
    if (search.inner_mass)
        store_some(search.inner_mass + first, inside.mass + share * tied.mass, count);
    if (search.pair_mass) store_some(search.pair_mass + first, pairs + pairs, count);
}

HPCRATE_INLINE void mark_used(const Search& search, const Candidates& found) {
    for (int64_t i = 0; i < found.count; ++i)
        search.used[found.row[i]] |= below(found.kth(), found.distance2[i]) != kAllLanes;
}

void run_search(const Search& search) {
    const bool weigh = search.inner_mass || search.pair_mass;
    Candidates found(search.k, weigh || search.used);
    for (int64_t first = 0; first < search.count; first += kLanes) {
        const int count = int(std::min<int64_t>(kLanes, search.count - first));
        const Packet packet = make_packet(search, first, count);
        const Lanes bound2 =
            search.bound2 ? load_some(search.bound2 + first, count) : all(kInfinity);

        // Few spheres cross a face, so the dearer periodic metric is a second try.
        find<false>(search, packet, bound2, found);
        if (search.period && reaches_face(packet, found.kth())) {
            const Lanes just_past = found.kth() * all(1 + 0x1p-50) + all(0x1p-1022);
            find<true>(search, packet, lesser(bound2, just_past), found);
        }

        for (int r = 0; r < search.rank_count; ++r)
            store_some(search.distance2 + r * search.count + first,
                       found.best[search.ranks[r] - 1], count);
        if (weigh) sum_masses(search, found, first, count);
        if (search.used) mark_used(search, found);
    }
}
