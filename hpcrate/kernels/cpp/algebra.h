// Small linear algebra, and sums that no order of their terms can change.

// Terms of up to a few thousand are rounded to multiples of 2^-40, and added as integers.
class ExactSum {
  public:
    HPCRATE_INLINE void add(double term) { total_ += bits(term + kShift) - bits(kShift); }
    HPCRATE_INLINE double value() const { return double(int64_t(total_)) * 0x1p-40; }

  private:
    static constexpr double kShift = 0x1.8p12;
    static HPCRATE_INLINE uint64_t bits(double value) {
        uint64_t result;
        __builtin_memcpy(&result, &value, sizeof result);
        return result;
    }
    uint64_t total_ = 0;
};

struct Frame {
    double axis[3][3];
    double variance[3];  // descending
};

// The eigenvectors of a symmetric matrix, by Jacobi rotations.
inline Frame principal_axes(double m[3][3]) {
    Frame frame = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}, {}};
    for (int turn = 0; turn < 15; ++turn) {
        const int p = turn % 3, q = (p + 1) % 3, r = (p + 2) % 3;
        if (m[p][q] * m[p][q] <= 1e-12 * std::abs(m[p][p] * m[q][q]) + 1e-60) continue;
        const double gap = (m[q][q] - m[p][p]) / (2 * m[p][q]);
        const double t = std::copysign(1.0, gap) / (std::abs(gap) + std::sqrt(gap * gap + 1));
        const double c = 1 / std::sqrt(t * t + 1), s = t * c, rp = m[r][p], rq = m[r][q];
        m[p][p] -= t * m[p][q];
        m[q][q] += t * m[p][q];
        m[p][q] = m[q][p] = 0;
        m[r][p] = m[p][r] = c * rp - s * rq;
        m[r][q] = m[q][r] = s * rp + c * rq;
        for (int a = 0; a < 3; ++a) {
            const double u = frame.axis[p][a], v = frame.axis[q][a];
            frame.axis[p][a] = c * u - s * v;
            frame.axis[q][a] = s * u + c * v;
        }
    }
    for (int a = 0; a < 3; ++a) frame.variance[a] = m[a][a];
    for (const int a : {0, 1, 0})
        if (frame.variance[a] < frame.variance[a + 1]) {
            std::swap(frame.variance[a], frame.variance[a + 1]);
            std::swap(frame.axis[a], frame.axis[a + 1]);
        }
    return frame;
}

// Solves normal equations, given as their upper triangle with the right side as a last column.
template <int N>
void solve(double m[N][N + 1], double* solution) {
    for (int i = 0; i < N; ++i) {
        m[i][i] = std::max(m[i][i], 0.0) + 1e-9;
        for (int j = i + 1; j < N; ++j)
            for (int k = j; k <= N; ++k) m[j][k] -= m[i][j] / m[i][i] * m[i][k];
    }
    for (int i = N - 1; i >= 0; --i) {
        for (int j = i + 1; j < N; ++j) m[i][N] -= m[i][j] * solution[j];
        solution[i] = m[i][N] / m[i][i];
    }
}
