"""The geometry of a solved network: lines, junctions, terraces and the periodic cell.

- How the lines run: ``pattern``, with ``mesh`` for those that join and ``offsets`` for those that stay straight.
- How they split into partials: ``opening`` chooses between a ``fault_net`` and ``ribbons``, which each make a ``split``
  pattern.
- What is seen of them: ``geometry`` in a window on the interface, and ``projection`` in an electron microscope.
- A cell for atoms in which they repeat: ``periodic_cell``, found by ``cell_search``.
"""
