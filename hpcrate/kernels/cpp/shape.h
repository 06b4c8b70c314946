// The shape of the matter around a particle, from its outer neighbours alone.

// Offsets from the particle, in units of a radius.
struct Points {
    std::vector<double> x, y, z;
    int count = 0;

    explicit Points(int most) : x(most), y(most), z(most) {}

    void turn_to(const double axis[3][3]) {
        double a[3][3];
        std::memcpy(a, axis, sizeof a);
        double *__restrict px = x.data(), *__restrict py = y.data(), *__restrict pz = z.data();
        for (int i = 0, n = count; i < n; ++i) {
            const double u = px[i], v = py[i], w = pz[i];
            px[i] = a[0][0] * u + a[0][1] * v + a[0][2] * w;
            py[i] = a[1][0] * u + a[1][1] * v + a[1][2] * w;
            pz[i] = a[2][0] * u + a[2][1] * v + a[2][2] * w;
        }
    }

    // Takes z = bend . (x^2, y^2, x y) to a plane, which changes no volume.
    void flatten(const double bend[3]) {
        for (int i = 0; i < count; ++i)
            z[i] -= bend[0] * x[i] * x[i] + bend[1] * y[i] * y[i] + bend[2] * x[i] * y[i];
    }
};

struct Shape {
    Frame frame;        // the longest axis first
    double stretch[3];  // of distances along each
    double bend[3];     // as for Points::flatten

    double largest_sag() const {
        return std::max(std::abs(bend[0]), std::abs(bend[1])) + std::abs(bend[2]) / 2;
    }
};

constexpr double kChanceContrast = 1.6;  // of the extreme variances; below it the sphere stays
constexpr double kLargestStretch = 1e4;
constexpr double kSheetContrast = 1.5;  // of the two lesser variances; rare in random points
constexpr double kCurvedVariance = 0.003;  // a thicker layer says too little about its curvature
constexpr double kCurvedSignificance = 5;  // F statistic of the three quadratic terms
constexpr int kPlaneRounds = 4;
constexpr double kPlaneNarrowing = 0.4;

inline Frame spread_of(const Points& p) {
    ExactSum sums[9];
    for (int i = 0; i < p.count; ++i) {
        const double x = p.x[i], y = p.y[i], z = p.z[i];
        const double terms[9] = {x, y, z, x * x, y * y, z * z, x * y, y * z, z * x};
#pragma GCC unroll 9
        for (int t = 0; t < 9; ++t) sums[t].add(terms[t]);
    }
    double mean[9], m[3][3];
    for (int t = 0; t < 9; ++t) mean[t] = sums[t].value() / p.count;
    for (int a = 0; a < 3; ++a) {
        const int b = (a + 1) % 3;
        m[a][a] = mean[3 + a] - mean[a] * mean[a];
        m[a][b] = m[b][a] = mean[6 + a] - mean[a] * mean[b];
    }
    return principal_axes(m);
}

// Least squares of z on (1, x, y, x^2, y^2, x y); returns the variance that is left.
inline double fit_surface(const Points& p, double surface[6]) {
    ExactSum sums[7][7];
    for (int i = 0; i < p.count; ++i) {
        const double x = p.x[i], y = p.y[i], terms[7] = {1, x, y, x * x, y * y, x * y, p.z[i]};
#pragma GCC unroll 7
        for (int a = 0; a < 7; ++a)
#pragma GCC unroll 7
            for (int b = a; b < 7; ++b) sums[a][b].add(terms[a] * terms[b]);
    }
    double m[6][7], left = sums[6][6].value();
    for (int a = 0; a < 6; ++a)
        for (int b = a; b < 7; ++b) m[a][b] = sums[a][b].value();
    solve<6>(m, surface);
    for (int a = 0; a < 6; ++a) left -= surface[a] * sums[a][6].value();
    return std::max(left, 0.0) / p.count;
}

// The plane through the particle that passes closest to the most points. Its weights narrow
// round by round, which finds a caustic's sharp edge, or a sheet in a background.
inline void fit_plane(const Points& p, double width, double slope[2]) {
    slope[0] = slope[1] = 0;
    for (int round = 0; round < kPlaneRounds; ++round, width *= kPlaneNarrowing) {
        const double along_x = slope[0], along_y = slope[1], width2 = width * width;
        ExactSum xx, xy, yy, xz, yz;
        for (int i = 0; i < p.count; ++i) {
            const double x = p.x[i], y = p.y[i], z = p.z[i], miss = z - along_x * x - along_y * y;
            const double near = width2 / (width2 + miss * miss), weight = near * near;
            xx.add(weight * x * x), xy.add(weight * x * y), yy.add(weight * y * y);
            xz.add(weight * x * z), yz.add(weight * y * z);
        }
        double m[2][3] = {{xx.value(), xy.value(), xz.value()}, {0, yy.value(), yz.value()}};
        solve<2>(m, slope);
    }
}

// Turns the frame's last axis to the normal of z = slope . (x, y).
inline void tilt(Frame& frame, const double slope[2]) {
    const double a = slope[0], b = slope[1], n = std::sqrt(1 + a * a + b * b);
    const double u = std::sqrt(1 + a * a);
    const double turn[3][3] = {
        {1 / u, 0, a / u}, {-a * b / (n * u), u / n, b / (n * u)}, {-a / n, -b / n, 1 / n}};
    const Frame old = frame;
    for (int i = 0; i < 3; ++i)
        for (int j = 0; j < 3; ++j)
            frame.axis[i][j] = turn[i][0] * old.axis[0][j] + turn[i][1] * old.axis[1][j] +
                               turn[i][2] * old.axis[2][j];
}

// Any choice made here leaves the estimate unbiased on uniform points.
inline Shape find_shape(Points& outer) {
    Shape shape = {spread_of(outer), {}, {}};
    double* variance = shape.frame.variance;
    for (int a = 0; a < 3; ++a) {
        variance[a] = std::max(variance[a], 1e-12);
        const double excess = std::max(variance[0] / variance[a] / kChanceContrast, 1.0);
        shape.stretch[a] = std::min(excess * excess * excess * excess * excess, kLargestStretch);
    }
    if (variance[1] < kSheetContrast * variance[2]) return shape;

    outer.turn_to(shape.frame.axis);
    double surface[6], slope[2];
    const double left = fit_surface(outer, surface);
    const bool gentle = std::abs(surface[3]) + std::abs(surface[4]) + std::abs(surface[5]) < 2;
    if (gentle && left < kCurvedVariance &&
        (variance[2] - left) * (outer.count - 6) > 3 * kCurvedSignificance * left) {
        std::copy(surface + 3, surface + 6, shape.bend);
        std::copy(surface + 1, surface + 3, slope);
    } else {
        fit_plane(outer, std::sqrt(variance[2]), slope);
    }
    tilt(shape.frame, slope);
    return shape;
}
