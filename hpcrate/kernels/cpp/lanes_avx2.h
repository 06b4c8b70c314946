// Four float64 lanes.
typedef double Lanes __attribute__((vector_size(32)));
constexpr int kLanes = 4;

HPCRATE_INLINE Lanes all(double value) { return _mm256_set1_pd(value); }
HPCRATE_INLINE Lanes load(const void* from) { return _mm256_loadu_pd((const double*)from); }
HPCRATE_INLINE void store(void* to, Lanes a) { _mm256_storeu_pd((double*)to, a); }
HPCRATE_INLINE Lanes lesser(Lanes a, Lanes b) { return _mm256_min_pd(a, b); }
HPCRATE_INLINE Lanes greater(Lanes a, Lanes b) { return _mm256_max_pd(a, b); }
HPCRATE_INLINE Lanes root(Lanes a) { return _mm256_sqrt_pd(a); }
HPCRATE_INLINE unsigned below(Lanes a, Lanes b) {
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ));
}

// AVX2 has no compress instruction, so each mask has its shuffle of 32-bit halves.
alignas(32) constexpr int32_t kPackOrder[16][8] = {
    {},           {0, 1},             {2, 3},             {0, 1, 2, 3},
    {4, 5},       {0, 1, 4, 5},       {2, 3, 4, 5},       {0, 1, 2, 3, 4, 5},
    {6, 7},       {0, 1, 6, 7},       {2, 3, 6, 7},       {0, 1, 2, 3, 6, 7},
    {4, 5, 6, 7}, {0, 1, 4, 5, 6, 7}, {2, 3, 4, 5, 6, 7}, {0, 1, 2, 3, 4, 5, 6, 7}};

HPCRATE_INLINE Lanes pack(Lanes a, unsigned mask) {
    const __m256i order = _mm256_load_si256((const __m256i*)kPackOrder[mask]);
    return _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(a), order));
}

// Twice as many float32 lanes.
typedef float Singles __attribute__((vector_size(32)));

HPCRATE_INLINE Singles all_singles(float value) { return _mm256_set1_ps(value); }
HPCRATE_INLINE Singles lesser(Singles a, Singles b) { return _mm256_min_ps(a, b); }
HPCRATE_INLINE Singles greater(Singles a, Singles b) { return _mm256_max_ps(a, b); }
HPCRATE_INLINE Singles add_square(Singles sum, Singles a) { return _mm256_fmadd_ps(a, a, sum); }
HPCRATE_INLINE unsigned below(Singles a, Singles b) {
    return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LT_OQ));
}
HPCRATE_INLINE Singles narrow(Lanes first, Lanes second) {
    return _mm256_insertf128_ps(_mm256_castps128_ps256(_mm256_cvtpd_ps(first)),
                                _mm256_cvtpd_ps(second), 1);
}
