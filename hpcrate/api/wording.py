# FORWARDER
from hpcrate.api.keywords import in_python_words as in_python_words
