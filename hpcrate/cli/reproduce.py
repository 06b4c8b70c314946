"""Lets tests/paper patch the merged module under its old name, until they import that."""

import sys

from hpcrate.cli import paper

sys.modules[__name__] = paper
