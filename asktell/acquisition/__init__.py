"""
From a model to a design: `maximize(acquisition, region)`.

`scores` has the interface of an acquisition and the simple ones. `improvement` has the expected improvement, which
`hypervolume` computes. The `maximizer` searches a `region` by `variation` and by a gradient `ascent`.
"""
