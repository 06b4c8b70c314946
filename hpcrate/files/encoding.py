# FORWARDER
from hpcrate.files.opening import is_gzipped as is_gzipped
from hpcrate.files.opening import open_bytes as open_bytes
from hpcrate.files.opening import open_text as open_text
