"""
What a study knows, in four steps. Each is a function of the one before, and only the first two are stored.

    simulation    a design, a load case, a level, a digest of its inputs, and which attempt it is
    observation   what that gave: numbers and arrays with their units, or a failure
    estimate      a design's outputs over its cases, from the observations that apply
    verdict       its objectives and limits, and so its status

`table` folds the journal's `records` into the first two, and `estimating` derives the others.
"""
