// The density of the sheet estimator, which estimators/sheet.py describes.

constexpr int kFewestOuter = 20;
constexpr double kLargestSag = 0.15;  // of the inner radius
constexpr double kUnitBall = 4.188790204786391;

class SheetDensity {
  public:
    explicit SheetDensity(const Search& search)
        : search_(search), inner_(search.k), outer_(search.k), reach2_(search.k),
          sorted_(search.k), mass_(search.k) {}

    // Infinitely far neighbours, or ties on a lattice, may leave too few: the result is then 0.
    double at(const Packet& packet, const Candidates& found, int lane) {
        const double inner2 = found.best[search_.sheet_inner - 1][lane], outer2 = found.kth()[lane];
        if (!(inner2 > 0 && outer2 < kInfinity) || !fits_box(inner2)) return 0;
        gather(packet, found, lane, inner2, outer2);
        if (outer_.count < kFewestOuter || inner_.count < search_.sheet_k) return 0;

        Shape shape = find_shape(outer_);
        for (double& bend : shape.bend) bend *= std::sqrt(inner2 / outer2);
        const double sag = shape.largest_sag();
        for (double& bend : shape.bend) bend *= kLargestSag / std::max(sag, kLargestSag);
        inner_.turn_to(shape.frame.axis);
        inner_.flatten(shape.bend);
        const double room = 1 - std::min(sag, kLargestSag);  // keeps the bent region in the ball
        return count_within(shape.stretch, room) / (inner2 * std::sqrt(inner2));
    }

  private:
    bool fits_box(double radius2) const {
        const double* period = search_.period;
        const double side = period ? std::min({period[0], period[1], period[2]}) : kInfinity;
        return 4 * radius2 < side * side;
    }

    void gather(const Packet& packet, const Candidates& found, int lane, double inner2,
                double outer2) {
        entries_.resize(std::max<size_t>(entries_.size(), found.count + 1));
        int near = 0;
        for (int64_t i = 0; i < found.count; ++i) {
            entries_[near] = i;
            near += found.distance2[i][lane] < outer2;
        }
        const double scales[2] = {1 / std::sqrt(outer2), 1 / std::sqrt(inner2)};
        Points* const sets[2] = {&outer_, &inner_};
        inner_.count = outer_.count = 0;
        for (int n = 0; n < near; ++n) {
            const double distance2 = found.distance2[entries_[n]][lane];
            if (distance2 == inner2) continue;
            int64_t row = found.row[entries_[n]];
            const bool ghost = row >= search_.trees[0].count, inside = distance2 < inner2;
            const TreeView& tree = search_.trees[ghost];
            row -= ghost ? search_.trees[0].count : 0;
            double offset[3];
            for (int a = 0; a < 3; ++a) {
                offset[a] = tree.x[a][row] - packet.x[a][lane];
                if (search_.period && 2 * std::abs(offset[a]) > search_.period[a])
                    offset[a] -= std::copysign(search_.period[a], offset[a]);
            }
            mass_[inner_.count] = search_.has_masses ? tree.mass[row] : 1;
            Points& set = *sets[inside];
            set.x[set.count] = offset[0] * scales[inside];
            set.y[set.count] = offset[1] * scales[inside];
            set.z[set.count++] = offset[2] * scales[inside];
        }
    }

    // Grows an ellipsoid of semi-axes min(t / stretch, room) until it reaches the k-th point.
    double count_within(const double stretch[3], double room) {
        const int count = inner_.count, k = search_.sheet_k;
        const double scale = 1 / (room * room), y_weight = stretch[1] * stretch[1],
                     z_weight = stretch[2] * stretch[2];
        for (int i = 0; i < count; ++i) {
            const double x2 = inner_.x[i] * inner_.x[i] * scale, y2 = inner_.y[i] * inner_.y[i] * scale,
                         z2 = inner_.z[i] * inner_.z[i] * scale;
            const double y = y_weight * y2, z = z_weight * z2;
            const double t2 = std::max(x2 + y + z, std::max((y + z) / (1 - x2), z / (1 - x2 - y2)));
            sorted_[i] = reach2_[i] = x2 + y2 + z2 < 1 ? t2 : kInfinity;
        }
        std::nth_element(sorted_.begin(), sorted_.begin() + (k - 1), sorted_.begin() + count);
        const double last2 = sorted_[k - 1];
        if (!(last2 > 0 && last2 < kInfinity)) return 0;

        double mass = 0, tied_mass = 0, volume = kUnitBall;
        int places = k - 1, tied = 0;
        for (int i = 0; i < count; ++i) {
            mass += reach2_[i] < last2 ? mass_[i] : 0;
            places -= reach2_[i] < last2;
            if (reach2_[i] == last2) tied_mass += mass_[i], ++tied;
        }
        for (int a = 0; a < 3; ++a) volume *= room * std::min(std::sqrt(last2) / stretch[a], 1.0);
        return (mass + tied_mass * places / tied) / volume;
    }

    const Search& search_;
    Points inner_, outer_;
    std::vector<double> reach2_, sorted_, mass_;
    std::vector<int64_t> entries_;
};
