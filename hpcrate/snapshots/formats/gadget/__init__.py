"""Reads snapshots of the Gadget family: Gadget, AREPO, GIZMO, EAGLE and SWIFT."""
