"""Placing the atoms of a bicrystal.

The modules, in the order in which a cell is made:

- One crystal: ``motif`` has its sites, ``bonding`` and ``charges`` its chemistry, ``terminations`` its cuts, and
  ``solid`` all of these together.
- The terrace between two: ``registry`` chooses it. For compounds it uses ``contacts``, ``faces``, ``layers`` and
  ``fitting``; for elements and alloys, ``metallic_terrace``.
- The cell: ``choice`` picks its size, ``staircase`` is the stepped surface, and ``grain`` fills one side of it.
- The atoms: ``filling`` runs ``placement``, then ``mending`` (with ``overlaps``, ``seam``, ``easing`` and ``balance``)
  and ``occupation``, and gives a ``bicrystal``.
- The report: ``health`` and ``cautions``.
"""
