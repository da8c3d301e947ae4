"""Orientation maps to boundaries. docs/maps.md describes the steps for users.

1. ``files`` picks a reader from ``text_files``, ``channel_files`` or ``hdf5_files``. Each gives a type from ``scan``.
2. ``phases`` finds the structure of each phase.
3. ``from_points`` puts the points on their ``grid``, joins them into ``grains``, orders the grains' borders into
   ``chains``, cuts those as ``polylines``, and fits ``stretches``. ``from_segments`` takes boundaries that the vendor's
   software has found. ``extraction`` holds what the two share.
4. ``conventions`` tests on the map's twins how its axes lie.
5. ``boundaries`` runs steps 3 and 4, and gives the rows of a table.
"""
