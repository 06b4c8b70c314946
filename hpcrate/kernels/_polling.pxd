# Lets a long loop run Python's signal handlers, so that Ctrl-C and SIGTERM can end it.

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t


cdef inline int poll_signals(int64_t* steps, int64_t done) except -1 nogil:
    # `steps` counts the loop's innermost steps, each of a few nanoseconds.
    steps[0] += done
    if steps[0] > 1 << 20:
        steps[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0
