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
        packet.box[a] = search.box[a] ? load_some(search.box[a] + first, count) : all(1);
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
        const TreeView& tree = search.trees[t];
        if (!tree.count) continue;
        if (search.box[0]) walk<Cuboid, Periodic>(tree, first_row, packet, found);
        else walk<Sphere, Periodic>(tree, first_row, packet, found);
        first_row += tree.count;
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

HPCRATE_INLINE void mark_used(const Search& search, const Candidates& found) {
    for (int64_t i = 0; i < found.count; ++i)
        search.used[found.row[i]] |= below(found.kth(), found.distance2[i]) != kAllLanes;
}

void run_search(const Search& search) {
    const bool weighted = search.sums[kWeightedMass] || search.sums[kWeightedPairs];
    const bool weigh =
        search.has_masses && (weighted || search.sums[kInnerMass] || search.sums[kPairMass]);
    const bool moving = search.sums[kSpeed2] || search.sums[kSpeed4] || search.sums[kInverseSpeed];
    Candidates found(search.k, weigh || moving || search.used ? kKeepTies : 1);
    Scout scout(search);
    bool scouted = false, at_face = false;
    SheetDensity sheet(search);
    int64_t neighbours_since_poll = 0;
    for (int64_t first = 0; first < search.count; first += kLanes) {
        neighbours_since_poll += search.k;
        if (neighbours_since_poll > 2048) {
            neighbours_since_poll = 0;
            poll_signals();
        }
        const int count = int(std::min<int64_t>(kLanes, search.count - first));
        const Packet packet = make_packet(search, first, count);
        const Lanes bound2 =
            search.bound2 ? load_some(search.bound2 + first, count) : all(kInfinity);

        // Few spheres cross a face, so the dearer periodic metric is a second try, unless the last
        // packet's did.
        if (first % kGroup == 0) scouted = scout.survey(first);
        const bool periodic_at_once = at_face && !scouted;
        if (scouted) scout.settle(first % kGroup, packet, found);
        else if (periodic_at_once) find<true>(search, packet, bound2, found);
        else find<false>(search, packet, bound2, found);
        at_face = search.period && reaches_face(packet, found.kth());
        if (at_face && !periodic_at_once) {
            const Lanes just_past = found.kth() * all(kKeepTies) + all(0x1p-1022);
            find<true>(search, packet, lesser(bound2, just_past), found);
        }

        for (int r = 0; r < search.rank_count; ++r)
            store_some(search.distance2 + r * search.count + first,
                       found.best[search.ranks[r] - 1], count);
        Lanes sums[kSumCount] = {};
        if (weigh) sum_masses(search, found, sums);
        if (weighted && weigh) sum_weighted_masses(search, found, sums);
        if (weighted && !weigh) sums[kWeightedMass] = sum_weights(search.k, found);
        if (moving) average_speeds(search, packet, found, sums);
        if (search.sums[kSheetDensity]) sheet.fetch(found);
        for (int lane = 0; search.sums[kSheetDensity] && lane < count; ++lane)
            sums[kSheetDensity][lane] = sheet.at(packet, found, lane);
        for (int s = 0; s < kSumCount; ++s)
            if (search.sums[s]) store_some(search.sums[s] + first, sums[s], count);
        if (search.used) mark_used(search, found);
    }
}
