"""The names of boundaries: twins, orientation relationships, and pairs of martensite variants.

Each name stands for a ``Law``, an exact misorientation. ``twins``, ``relationships`` and ``variant_pairs`` list the
laws of two crystals, and ``naming`` compares measured misorientations with them.
"""
