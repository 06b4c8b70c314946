"""Motion in the static host: a Hernquist bulge, an NFW halo and a tabulated disk."""

from libc.math cimport fabs, log, log1p, sqrt
from libc.stdint cimport int32_t, int64_t

from hpcrate.kernels._polling cimport poll_signals

# A turn counts once the radius has moved on by this factor. A particle that is still bound to
# the satellite wiggles in radius, by less.
cdef double TURN = 1.5
cdef double TINY = 1e-100  # keeps the axis and the centre from dividing by 0

cdef enum:
    BLOCK = 32  # particles that advance together, to overlap their long chains of arithmetic


cdef struct Host:
    double bulge_gm
    double bulge_radius
    double halo_gm
    double halo_radius
    double disk_gm
    double axis[3]
    double scales[2]
    double step
    const double* table  # cubic B-spline coefficients, with one mirrored row and column before 0
    int64_t rows
    int64_t columns


cdef Host host_of(host):
    cdef const double[:, ::1] table = host.disk.table
    cdef Host own
    own.bulge_gm, own.bulge_radius = host.bulge_gm, host.bulge_radius
    own.halo_gm, own.halo_radius = host.halo_gm, host.halo_radius
    own.disk_gm, own.axis = host.disk_gm, host.axis
    own.scales, own.step = host.disk.scales, host.disk.step
    own.table, own.rows, own.columns = &table[0, 0], table.shape[0], table.shape[1]
    return own


cdef inline int64_t spline_weights(
    double x, double scale, double step, double* weights, double* slopes
) noexcept nogil:
    # For the four nodes around asinh(x / scale); returns the first.
    cdef double hypotenuse = sqrt(x * x + scale * scale)
    cdef double place = log((x + hypotenuse) / scale) / step, rate = 0.5 / (hypotenuse * step)
    cdef int64_t first = <int64_t> place
    cdef double t = place - first, u = 1 - t
    weights[0], weights[1] = u * u * u * (1 / 6.0), 2 / 3.0 + t * t * (0.5 * t - 1)
    weights[3], weights[2] = t * t * t * (1 / 6.0), 2 / 3.0 + u * u * (0.5 * u - 1)
    slopes[0], slopes[1] = -u * u * rate, t * (3 * t - 4) * rate
    slopes[3], slopes[2] = t * t * rate, -u * (3 * u - 4) * rate
    return first


cdef inline double add_disk(
    const Host* host, const double* x, double r, double* pull
) noexcept nogil:
    # The pull is the exact gradient of the interpolated potential, so energy is conserved.
    cdef double z = x[0] * host.axis[0] + x[1] * host.axis[1] + x[2] * host.axis[2]
    cdef double across = sqrt(max(r * r - z * z, TINY))
    cdef double[4] row_weights, row_slopes, weights, slopes
    cdef int64_t i = spline_weights(across, host.scales[0], host.step, row_weights, row_slopes)
    cdef int64_t j = spline_weights(fabs(z), host.scales[1], host.step, weights, slopes)
    cdef double potential = 0, outward = 0, upward = 0, value, slope
    cdef const double* row
    cdef int a
    if not (0 <= i <= host.rows - 4 and 0 <= j <= host.columns - 4):
        potential, outward, upward = -1 / r, across / (r * r * r), fabs(z) / (r * r * r)
    else:
        for a in range(4):
            row = host.table + (i + a) * host.columns + j
            value = (row[0] * weights[0] + row[1] * weights[1]
                     + row[2] * weights[2] + row[3] * weights[3])
            slope = (row[0] * slopes[0] + row[1] * slopes[1]
                     + row[2] * slopes[2] + row[3] * slopes[3])
            potential += row_weights[a] * value
            outward += row_slopes[a] * value
            upward += row_weights[a] * slope
    outward *= host.disk_gm / across
    upward *= host.disk_gm if z > 0 else -host.disk_gm
    for a in range(3):
        pull[a] -= outward * (x[a] - z * host.axis[a]) + upward * host.axis[a]
    return host.disk_gm * potential


cdef inline double field_at(
    const Host* host, const double* x, double r, double* pull
) noexcept nogil:
    # Sets the acceleration, and returns the potential.
    cdef double inverse = 1 / r, bulge = 1 / (r + host.bulge_radius)
    cdef double halo = log1p(r / host.halo_radius) * inverse
    cdef double inward = inverse * (
        host.bulge_gm * bulge * bulge + host.halo_gm * (halo - 1 / (r + host.halo_radius)) * inverse
    )
    cdef int a
    for a in range(3):
        pull[a] = -inward * x[a]
    cdef double potential = -host.bulge_gm * bulge - host.halo_gm * halo
    return potential + add_disk(host, x, r, pull) if host.disk_gm else potential


cdef inline double radius_of(const double* x) noexcept nogil:
    return sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2] + TINY)


cdef inline void follow_turns(double r, double* extreme, int32_t* turns) noexcept nogil:
    # After an even number of turns a particle is outbound, and `extreme` its largest radius.
    if turns[0] % 2 == 0:
        extreme[0] = max(extreme[0], r)
        if r * TURN < extreme[0]:
            extreme[0], turns[0] = r, turns[0] + 1
    else:
        extreme[0] = min(extreme[0], r)
        if r > TURN * extreme[0]:
            extreme[0], turns[0] = r, turns[0] + 1


def field(host, const double[:, ::1] positions, double[:, ::1] out):
    """Rows of acceleration, then potential."""
    cdef Host own = host_of(host)
    cdef int64_t i
    with nogil:
        for i in range(positions.shape[0]):
            out[i, 3] = field_at(&own, &positions[i, 0], radius_of(&positions[i, 0]), &out[i, 0])


def advance(
    host, double[:, ::1] positions, double[:, ::1] velocities, double[::1] extremes,
    int32_t[::1] turns, double step, int steps,
):
    """Take drift-kick-drift steps, and count each particle's turns in radius."""
    cdef Host own = host_of(host)
    cdef int64_t first = 0, i, done = 0
    cdef int a, _
    cdef double r
    cdef double pull[3]
    with nogil:
        while first < positions.shape[0]:
            for _ in range(steps):
                poll_signals(&done, 10 * BLOCK)
                for i in range(first, min(first + <int64_t> BLOCK, positions.shape[0])):
                    for a in range(3):
                        positions[i, a] += 0.5 * step * velocities[i, a]
                    r = radius_of(&positions[i, 0])
                    field_at(&own, &positions[i, 0], r, pull)
                    follow_turns(r, &extremes[i], &turns[i])
                    for a in range(3):
                        velocities[i, a] += step * pull[a]
                        positions[i, a] += 0.5 * step * velocities[i, a]
            first += BLOCK
