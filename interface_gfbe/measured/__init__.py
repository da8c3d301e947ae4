"""Measured boundaries: reading them from tables and maps, and finding the reference states near them.

- The search: ``orientations`` and ``misorientation`` handle the rotations. ``survey`` finds the states within the
  ``limits``, and returns ``trials``.
- How far to trust its answer: ``chance``, ``traces`` and ``uncertainty``.
- Tables in: ``encoding``, ``cell_text``, ``headings``, ``columns``, ``preamble``, ``table`` and ``census``.
- Tables out: ``rows`` gives the result's cells, and ``screener`` takes a block of rows from input to output.
- ``maps`` turns an orientation map into the rows of a table.
"""
