// Means of the relative speed v over a packet's inner neighbours, weighted by their masses.

HPCRATE_INLINE void average_speeds(const Search& search, const Packet& packet,
                                   const Candidates& found, Lanes* sums) {
    const Lanes zero = all(0), one = all(1), radius2 = found.kth();
    Lanes places = all(search.k - 1), tied = zero, own[3];
    for (int64_t i = 0; i < found.count; ++i) {
        places -= found.distance2[i] < radius2 ? one : zero;
        tied += found.distance2[i] == radius2 ? one : zero;
    }
    for (int a = 0; a < 3; ++a)
        for (int lane = 0; lane < kLanes; ++lane)
            own[a][lane] = search.trees[0].velocity[3 * int64_t(packet.self[lane]) + a];

    const Lanes share = places / greater(tied, one), slowest = all(search.saturation);
    Lanes total = zero, second = zero, fourth = zero, inverse = zero;
    for (int64_t i = 0; i < found.count; ++i) {
        const int64_t row = found.row[i], ghost = row - search.trees[0].count;
        const double* other =
            ghost < 0 ? search.trees[0].velocity + 3 * row : search.trees[1].velocity + 3 * ghost;
        Lanes weight = found.distance2[i] == radius2 ? share : zero, speed2 = zero;
        weight = found.distance2[i] < radius2 ? one : weight;
        if (search.has_masses) weight *= all(logged_mass(search, found, i));
        for (int a = 0; a < 3; ++a) speed2 += (own[a] - all(other[a])) * (own[a] - all(other[a]));
        total += weight;
        second += weight * speed2;
        fourth += weight * speed2 * speed2;
        inverse += weight > zero ? weight / greater(root(speed2), slowest) : zero;
    }
    sums[kSpeed2] = second / total;
    sums[kSpeed4] = fourth / total;
    sums[kInverseSpeed] = inverse / total;
}
