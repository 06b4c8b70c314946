from hpcrate.base.arrays import Floats

def add_histograms(
    values: Floats, weights: Floats, middles: Floats, steps: Floats, histograms: Floats
) -> None: ...
