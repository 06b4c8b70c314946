"""Ends the process if a signal's Python handler has not run in time.

Our kernels poll for signals, but one call of another library, such as a large FFT, may not.
"""

from libc.signal cimport SIGALRM, sighandler_t, signal
from posix.unistd cimport STDERR_FILENO, _exit, alarm, write

cdef sighandler_t python_handler = NULL
cdef int received = 0
cdef bint is_speaker = False


cdef void give_up(int number) noexcept nogil:
    cdef const char* message = b"hpcrate: stopped by a signal\n"
    if is_speaker:
        write(STDERR_FILENO, message, 29)
    _exit(128 + received)


cdef void start_clock(int number) noexcept nogil:
    global received
    if not received:
        received = number
        signal(SIGALRM, give_up)
        alarm(1)
    python_handler(number)


def watch(int number, bint speaks):
    """Call it after signal.signal. The Python handler must take SIGALRM over, to stop the clock."""
    global python_handler, received, is_speaker
    received, is_speaker = 0, speaks
    python_handler = signal(number, start_clock)
