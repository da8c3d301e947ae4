"""From atoms to grains.

``phases`` finds which crystals a frame holds, by matching ``templates`` to a sample of its atoms. ``growth`` then grows
each piece of crystal from a seed, ``subgrains`` divides those pieces at low-angle boundaries, and ``lattices`` gives
each grain its orientation and each atom its lattice site.
"""
