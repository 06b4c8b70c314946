"""Every option, declared once for the command line, run files and the Python API."""
