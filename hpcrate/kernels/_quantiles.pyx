"""Histograms of weighted values, from which a fit takes its percentiles."""

from libc.stdint cimport int64_t

cdef double NEGLIGIBLE = 1e-20  # A million such weights are lost in rounding.


def add_histograms(
    const double[:, ::1] values, const double[:, ::1] weights, const double[::1] middles,
    const double[::1] steps, double[:, ::1] histograms,
):
    """Share each weight between two cells. Only the middle half of a row's cells is filled."""
    cdef int64_t row, i, below, middle = histograms.shape[1] // 2
    cdef double place, upper, per_step, reach = middle // 2
    with nogil:
        for row in range(values.shape[0]):
            per_step = 1 / steps[row]
            for i in range(values.shape[1]):
                if weights[row, i] < NEGLIGIBLE:
                    continue
                place = (values[row, i] - middles[row]) * per_step
                place = middle + (min(place, reach) if place > -reach else -reach)  # also if NaN
                below = <int64_t> place
                upper = weights[row, i] * (place - below)
                histograms[row, below] += weights[row, i] - upper
                histograms[row, below + 1] += upper
