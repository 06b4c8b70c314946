// The density of the sheet estimator, which estimators/sheet.py describes.
//
// Lengths are in units of the inner ball's radius, along the shape's axes, the longest first. The
// stretches are 1 = s_x <= s_y <= s_z.
//
// The count needs a family of nested regions of known volume, all within the ball, since only
// there are the inner neighbours a uniform sample. Region t is the ellipsoid with semi-axes
// min(t / s, 1): it keeps its shape until x meets the ball at t = 1, goes on growing in y and z
// until t = s_y, and then in z alone. A point joins at the least t whose region holds it:
//
//   no axis capped     (x^2 + s_y^2 y^2 + s_z^2 z^2) / t^2 = 1
//   x capped           x^2 + (s_y^2 y^2 + s_z^2 z^2) / t^2 = 1
//   x and y capped     x^2 + y^2 + s_z^2 z^2 / t^2 = 1
//
// Each term of the true equation is the greater of its capped and its free form, so the true region
// is the intersection of these three, and t^2 is the greatest of their solutions.
//
// A curved sheet is first sheared flat, which keeps volumes and moves no point by more than the
// sag. So a ball of radius 1 - sag in the flat coordinates still lies within the real one, and it
// takes the unit ball's place above.

constexpr int kFewestOuter = 20;
constexpr double kLargestSag = 0.15;  // of the inner radius
constexpr double kUnitBall = 4.188790204786391;

class SheetDensity {
  public:
    explicit SheetDensity(const Search& search)
        : search_(search), inner_(search.k), outer_(search.k), size2_(search.k),
          sorted_(search.k), mass_(search.k) {}

    // Infinitely far neighbours, or ties on a lattice, may leave too few: the result is then 0.
    double at(const Packet& packet, const Candidates& found, int lane) {
        const double inner2 = found.best[search_.sheet_inner - 1][lane], outer2 = found.kth()[lane];
        if (!(inner2 > 0 && outer2 < kInfinity) || !fits_box(inner2)) return 0;
        gather(packet, found, lane, inner2, outer2);
        if (outer_.count < kFewestOuter || inner_.count < search_.sheet_k) return 0;

        Shape shape = find_shape(outer_);
        // The bend is a curvature, found in units of the outer radius.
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

    // Fills the two sets, each in units of its own radius. The point that marks the inner radius is
    // in neither. Which set a point joins is unpredictable, so it is an index and not a branch.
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

    // The t^2 at which an inner point joins, in a ball whose squared radius is 1 / scale.
    HPCRATE_INLINE double joining_size2(int i, const double stretch[3], double scale) const {
        const double x2 = inner_.x[i] * inner_.x[i] * scale;
        const double y2 = inner_.y[i] * inner_.y[i] * scale;
        const double z2 = inner_.z[i] * inner_.z[i] * scale;
        const double stretched_y2 = stretch[1] * stretch[1] * y2;
        const double stretched_z2 = stretch[2] * stretch[2] * z2;
        const double none_capped = x2 + stretched_y2 + stretched_z2;
        const double x_capped = (stretched_y2 + stretched_z2) / (1 - x2);
        const double xy_capped = stretched_z2 / (1 - x2 - y2);
        const double size2 = std::max(none_capped, std::max(x_capped, xy_capped));
        return x2 + y2 + z2 < 1 ? size2 : kInfinity;
    }

    // The mass of the k - 1 points that join first, over the volume at which the k-th does.
    double count_within(const double stretch[3], double room) {
        const int count = inner_.count, k = search_.sheet_k;
        const double scale = 1 / (room * room);
        const double own_stretch[3] = {stretch[0], stretch[1], stretch[2]};  // cannot alias
        for (int i = 0; i < count; ++i) sorted_[i] = size2_[i] = joining_size2(i, own_stretch, scale);
        std::nth_element(sorted_.begin(), sorted_.begin() + (k - 1), sorted_.begin() + count);
        const double last2 = sorted_[k - 1];
        if (!(last2 > 0 && last2 < kInfinity)) return 0;

        // Points tied with the k-th share the places that are left.
        double mass = 0, tied_mass = 0;
        int places_left = k - 1, tied = 0;
        for (int i = 0; i < count; ++i) {
            const bool within = size2_[i] < last2;  // a coin's toss, so no branch on it
            mass += within ? mass_[i] : 0;
            places_left -= within;
            if (size2_[i] == last2) {
                tied_mass += mass_[i];
                ++tied;
            }
        }
        double volume = kUnitBall;
        for (int a = 0; a < 3; ++a) volume *= room * std::min(std::sqrt(last2) / stretch[a], 1.0);
        return (mass + tied_mass * places_left / tied) / volume;
    }

    const Search& search_;
    Points inner_, outer_;
    std::vector<double> size2_, sorted_, mass_;
    std::vector<int64_t> entries_;
};
