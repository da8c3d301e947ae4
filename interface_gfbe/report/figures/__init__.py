"""One module for each kind of picture, and what they share.

A picture's module has a function ``draw``, and is named after its kind. Most modules load matplotlib, so ``plot``
imports them late. Positions and sizes on a sheet are in inches from its top left corner; sizes of text, lines and
markers are in points. An artist's ``gid`` names it in an SVG file, and is how the tests find it.
"""
