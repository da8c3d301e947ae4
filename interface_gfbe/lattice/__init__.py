"""Exact lattice algebra with no materials in it.

A basis is an array whose rows are the basis vectors. A lattice vector is given by a row of integer coefficients, and
``coefficients @ basis`` is its Cartesian form. Cartesian rotation matrices act on columns.
"""
