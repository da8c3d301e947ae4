"""Two crystals to a coherent reference state and its modes; the search for such states.

A state (`state`) is built in three steps: `variants` lists the orientations of a named relationship, `alignment` picks
the parallel terraces, and `construction` finds their common cell and strains both crystals to it.

Its translation modes (`modes`) are listed by `mode_lattice`. The symmetry in `operations` adds the modes of `partials`,
and `gliding`, `shuffles` and `twinning` describe those that move the interface.

States are sought by `search` on given planes, by `nearby` for measured boundaries, and by `proposals` where nothing is
known.
"""
