"""From grains to the interfaces between them, and to the lines on those.

``mesh`` covers the surfaces between grains with small faces, and ``facets`` cuts those surfaces into flat pieces.
``references`` proposes reference states for a facet. On each, ``disregistry`` gives how the two lattices lie against
one another at every face, ``plateaus`` finds the terraces on which that is constant, and ``lines`` follows their
borders.
"""
