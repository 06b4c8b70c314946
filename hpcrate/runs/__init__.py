"""The main job, from its options to its files.

The name is plural because a subpackage ``run`` would hide the function ``hpcrate.run``.
"""
