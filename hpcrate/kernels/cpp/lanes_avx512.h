// Eight float64 lanes.
typedef double Lanes __attribute__((vector_size(64)));
constexpr int kLanes = 8;

HPCRATE_INLINE Lanes all(double value) { return _mm512_set1_pd(value); }
HPCRATE_INLINE Lanes load(const void* from) { return _mm512_loadu_pd(from); }
HPCRATE_INLINE void store(void* to, Lanes a) { _mm512_storeu_pd(to, a); }
HPCRATE_INLINE Lanes lesser(Lanes a, Lanes b) { return _mm512_min_pd(a, b); }
HPCRATE_INLINE Lanes greater(Lanes a, Lanes b) { return _mm512_max_pd(a, b); }
HPCRATE_INLINE Lanes root(Lanes a) { return _mm512_sqrt_pd(a); }
// One bit a lane.
HPCRATE_INLINE unsigned below(Lanes a, Lanes b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }

// Moves the lanes that `mask` names to the front.
HPCRATE_INLINE Lanes pack(Lanes a, unsigned mask) { return _mm512_maskz_compress_pd(mask, a); }

// Twice as many float32 lanes.
typedef float Singles __attribute__((vector_size(64)));

HPCRATE_INLINE Singles all_singles(float value) { return _mm512_set1_ps(value); }
HPCRATE_INLINE Singles lesser(Singles a, Singles b) { return _mm512_min_ps(a, b); }
HPCRATE_INLINE Singles greater(Singles a, Singles b) { return _mm512_max_ps(a, b); }
HPCRATE_INLINE Singles add_square(Singles sum, Singles a) { return _mm512_fmadd_ps(a, a, sum); }
HPCRATE_INLINE unsigned below(Singles a, Singles b) { return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ); }
HPCRATE_INLINE Singles narrow(Lanes first, Lanes second) {
    return _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(first)),
                              _mm512_cvtpd_ps(second), 1);
}
