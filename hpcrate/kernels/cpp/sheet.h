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
constexpr int kLargestRanked = 100;
constexpr double kLargestSag = 0.15;  // of the inner radius
constexpr double kUnitBall = 4.188790204786391;

class SheetDensity {
  public:
    explicit SheetDensity(const Search& search)
        : search_(search), inner_(search.k + kLanes), outer_(search.k + kLanes),
          size2_(search.k + 4 * kLanes), sorted_(search.k), mass_(search.k) {}

    // Call once a packet, before at(): its lanes share most of their neighbours.
    void fetch(const Candidates& found) {
        if (logged_.size() < size_t(found.count + 1)) {
            logged_.resize(2 * found.count + 1);
            for (std::vector<int>& entries : entries_) entries.resize(logged_.size());
        }
        for (int64_t i = 0; i < found.count; ++i) {
            const bool ghost = found.row[i] >= search_.trees[0].count;
            const TreeView& tree = search_.trees[ghost];
            const int64_t row = found.row[i] - (ghost ? search_.trees[0].count : 0);
            logged_[i] = {{tree.x[0][row], tree.x[1][row], tree.x[2][row]},
                          search_.has_masses ? tree.mass[row] : 1};
        }
    }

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
    // in neither. Which set a point joins is unpredictable, so the choice has no branch.
    void gather(const Packet& packet, const Candidates& found, int lane, double inner2,
                double outer2) {
        int *const inner = entries_[0].data(), *const outer = entries_[1].data();
        int inside = 0, outside = 0;
        for (int i = 0, count = int(found.count); i < count; ++i) {
            const double distance2 = found.distance2[i][lane];
            inner[inside] = outer[outside] = i;
            inside += distance2 < inner2;
            outside += (distance2 > inner2) & (distance2 < outer2);
        }
        const double center[3] = {packet.x[0][lane], packet.x[1][lane], packet.x[2][lane]};
        fill(inner_, inner, inside, center, inner2);
        fill(outer_, outer, outside, center, outer2);
        for (int i = 0; i < inside; ++i) mass_[i] = logged_[inner[i]].mass;
    }

    void fill(Points& set, const int* entries, int count, const double center[3], double radius2) {
        double* const columns[3] = {set.x.data(), set.y.data(), set.z.data()};
        for (int i = 0; i < count; ++i) {
            const Neighbour neighbour = logged_[entries[i]];
            for (int a = 0; a < 3; ++a) columns[a][i] = neighbour.x[a];
        }
        const double scale = 1 / std::sqrt(radius2);
        for (int a = 0; a < 3; ++a) {
            const double period = search_.period ? search_.period[a] : kInfinity, from = center[a];
            double* const x = columns[a];
            for (int i = 0; i < count; i += kLanes) {
                Lanes offset = load(x + i) - all(from);
                const Lanes image = offset > all(0) ? offset - all(period) : offset + all(period);
                offset = greater(offset, -offset) > all(period / 2) ? image : offset;
                store(x + i, offset * all(scale));
            }
        }
        set.count = count;
    }

    // By ranking every size, which has no branch to mispredict.
    double kth_size2(int count, int k) {
        if (count > kLargestRanked) {
            std::copy_n(size2_.begin(), count, sorted_.begin());
            std::nth_element(sorted_.begin(), sorted_.begin() + (k - 1), sorted_.begin() + count);
            return sorted_[k - 1];
        }
        constexpr int kAtOnce = 4;
        std::fill_n(size2_.begin() + count, kAtOnce * kLanes, kInfinity);
        Lanes least = all(kInfinity);
        for (int first = 0; first < count; first += kAtOnce * kLanes) {
            Lanes sizes[kAtOnce];
            decltype(least < least) within[kAtOnce] = {};
            for (int v = 0; v < kAtOnce; ++v) sizes[v] = load(&size2_[first + v * kLanes]);
            for (int i = 0; i < count; ++i)
                for (int v = 0; v < kAtOnce; ++v) within[v] -= all(size2_[i]) <= sizes[v];
            for (int v = 0; v < kAtOnce; ++v)
                least = within[v] >= k ? lesser(least, sizes[v]) : least;
        }
        double result = least[0];
        for (int lane = 1; lane < kLanes; ++lane) result = std::min(result, least[lane]);
        return result;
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
        for (int i = 0; i < count; ++i) size2_[i] = joining_size2(i, own_stretch, scale);
        const double last2 = kth_size2(count, k);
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

    struct Neighbour {
        double x[3], mass;
    };

    const Search& search_;
    Points inner_, outer_;
    std::vector<double> size2_, sorted_, mass_;
    std::vector<Neighbour> logged_;
    std::vector<int> entries_[2];
};
