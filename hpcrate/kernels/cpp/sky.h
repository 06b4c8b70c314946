// The rings of a HEALPix map, and sky_disc.h compiled once for each instruction set.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <memory>
#include <vector>

namespace hpcrate::sky {

constexpr int kBlockBits = 9;  // A map's blocks are of 2^9 consecutive pixels.

// Flags the blocks that hold a run of pixels.
inline void mark(uint8_t* touched, int64_t first, int64_t count) {
    for (int64_t b = first >> kBlockBits; count > 0 && b << kBlockBits < first + count; ++b)
        touched[b] = 1;
}

struct Ring {
    int64_t first;
    int64_t count;  // a multiple of 4
    double theta;
    double sine;
    double step;  // in φ
    double per_step;
    double shift;  // pixel j is at φ = (j + shift) step
};

// The pixels of a ring that may lie in a disc. They can run past its end, and on from its start.
struct Window {
    int64_t first;
    int64_t count;
};

// The pixels of a map in ring order (Górski et al. 2005), with room to work on one disc.
struct Grid {
    int64_t nside;
    std::vector<Ring> rings;
    std::vector<Window> windows;       // of each ring
    std::vector<double> chords[2];     // along the windows of an even and of an odd ring
    std::unique_ptr<double[]> shares;  // of the windows' pixels; only wide discs touch much of it
    uint8_t* touched = nullptr;        // flags of the blocks, if they are wanted

    explicit Grid(int64_t nside)
        : nside(nside), windows(4 * nside - 1), shares(new double[12 * nside * nside]) {
        for (auto& row : chords) row.resize(4 * nside);
        for (int64_t i = 1, first = 0; i < 4 * nside; first += rings.back().count, ++i) {
            const int64_t from_pole = std::min(i, 4 * nside - i);
            const int64_t count = 4 * std::min(from_pole, nside);
            const bool is_polar = from_pole < nside;
            const double z = is_polar ? 1 - from_pole * from_pole / (3.0 * nside * nside)
                                      : (4 - 2.0 * from_pole / nside) / 3;
            rings.push_back({first, count, std::acos(i <= 2 * nside ? z : -z),
                             std::sqrt((1 - z) * (1 + z)), 2 * M_PI / count, count / (2 * M_PI),
                             is_polar || (i - nside) % 2 == 0 ? 0.5 : 0});
        }
    }

    int64_t rings_north_of(double z) const {
        if (std::fabs(z) <= 2 / 3.0) return int64_t(nside * (2 - 1.5 * z));
        const double from_pole = nside * std::sqrt(3 * std::max(1 - std::fabs(z), 0.0));
        return z > 0 ? int64_t(from_pole) : 4 * nside - 1 - int64_t(from_pole);
    }
};

struct Disc {
    double z;  // cos θ of its middle
    double sine;
    double phi;    // from 0 to 2π
    double chord;  // its radius, under 2
};

// Spreads each of the weights over the disc in its own image, and returns how many pixels it went
// through. If the disc all but misses every pixel's centre, it adds nothing and returns 0.
typedef int64_t (*Spread)(Grid&, const Disc&, double* const* images, const double* weights,
                          int64_t layers);

namespace portable {
constexpr int kLanes = 2;
#include "sky_disc.h"
}  // namespace portable

#if defined(__x86_64__)
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2")
#endif
namespace avx2 {
constexpr int kLanes = 4;
#include "sky_disc.h"
}  // namespace avx2
#if defined(__clang__)
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
#endif

// For a path that simd.py has chosen. AVX-512 takes four lanes too, as eight do not divide a ring.
inline Spread find_spread(const char* path) {
#if defined(__x86_64__)
    if (std::strcmp(path, "portable")) return avx2::spread;
#endif
    return portable::spread;
}

}  // namespace hpcrate::sky
