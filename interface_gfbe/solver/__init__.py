"""The generalized Frank-Bilby equation: classification, mode selection and free geometry.

Start with `equation`, which states the equation, and `networks`, which holds a solution of it.

At fixed geometry the equation is linear. `selection` finds its cheapest solutions with `least_cost`, which rests on
`interior_point`. Under a free geometry, `compatibility` gives the condition on the rotation and the plane,
`continuation` traces the set of geometries that meet it, `criteria` and `optimum` choose a point of that set, and
`mode_sets` repeats this over many sets of modes.
"""
