# FORWARDER
from hpcrate.files.text_layout import hide_leading_hash as hide_leading_hash
