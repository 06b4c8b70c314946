// Two float64 lanes, which the compiler maps to SSE2, NEON or plain scalars.
typedef double Lanes __attribute__((vector_size(16)));
constexpr int kLanes = 2;

HPCRATE_INLINE Lanes all(double value) { return Lanes{value, value}; }
HPCRATE_INLINE Lanes load(const void* from) {
    Lanes a;
    std::memcpy(&a, from, sizeof a);
    return a;
}
HPCRATE_INLINE void store(void* to, Lanes a) { std::memcpy(to, &a, sizeof a); }

#if defined(__x86_64__)  // GCC does not find these three instructions by itself
HPCRATE_INLINE Lanes lesser(Lanes a, Lanes b) { return _mm_min_pd(a, b); }
HPCRATE_INLINE Lanes greater(Lanes a, Lanes b) { return _mm_max_pd(a, b); }
HPCRATE_INLINE Lanes root(Lanes a) { return Lanes{std::sqrt(a[0]), std::sqrt(a[1])}; }
HPCRATE_INLINE unsigned below(Lanes a, Lanes b) { return _mm_movemask_pd(_mm_cmplt_pd(a, b)); }
#else
HPCRATE_INLINE Lanes lesser(Lanes a, Lanes b) { return a < b ? a : b; }
HPCRATE_INLINE Lanes greater(Lanes a, Lanes b) { return a > b ? a : b; }
HPCRATE_INLINE Lanes root(Lanes a) { return Lanes{std::sqrt(a[0]), std::sqrt(a[1])}; }
HPCRATE_INLINE unsigned below(Lanes a, Lanes b) { return (a[0] < b[0]) | (a[1] < b[1]) << 1; }
#endif

HPCRATE_INLINE Lanes pack(Lanes a, unsigned mask) { return Lanes{a[~mask & 1], a[1]}; }

// Twice as many float32 lanes.
typedef float Singles __attribute__((vector_size(16)));

HPCRATE_INLINE Singles all_singles(float value) { return Singles{value, value, value, value}; }
HPCRATE_INLINE Singles add_square(Singles sum, Singles a) { return sum + a * a; }
HPCRATE_INLINE Singles narrow(Lanes first, Lanes second) {
    return Singles{float(first[0]), float(first[1]), float(second[0]), float(second[1])};
}
#if defined(__x86_64__)
HPCRATE_INLINE Singles lesser(Singles a, Singles b) { return _mm_min_ps(a, b); }
HPCRATE_INLINE Singles greater(Singles a, Singles b) { return _mm_max_ps(a, b); }
HPCRATE_INLINE unsigned below(Singles a, Singles b) { return _mm_movemask_ps(_mm_cmplt_ps(a, b)); }
#else
HPCRATE_INLINE Singles lesser(Singles a, Singles b) { return a < b ? a : b; }
HPCRATE_INLINE Singles greater(Singles a, Singles b) { return a > b ? a : b; }
HPCRATE_INLINE unsigned below(Singles a, Singles b) {
    return (a[0] < b[0]) | (a[1] < b[1]) << 1 | (a[2] < b[2]) << 2 | (a[3] < b[3]) << 3;
}
#endif
