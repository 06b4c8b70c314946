// Eight float64 lanes.
using Lanes = __m512d;
constexpr int kLanes = 8;

HPCRATE_INLINE Lanes all(double value) { return _mm512_set1_pd(value); }
HPCRATE_INLINE Lanes load(const void* from) { return _mm512_loadu_pd(from); }
HPCRATE_INLINE void store(void* to, Lanes a) { _mm512_storeu_pd(to, a); }
HPCRATE_INLINE Lanes lesser(Lanes a, Lanes b) { return _mm512_min_pd(a, b); }
HPCRATE_INLINE Lanes greater(Lanes a, Lanes b) { return _mm512_max_pd(a, b); }
// One bit a lane.
HPCRATE_INLINE Lanes root(Lanes a) { return _mm512_sqrt_pd(a); }
HPCRATE_INLINE unsigned below(Lanes a, Lanes b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }

// Moves the lanes that `mask` names to the front.
HPCRATE_INLINE Lanes pack(Lanes a, unsigned mask) { return _mm512_maskz_compress_pd(mask, a); }
