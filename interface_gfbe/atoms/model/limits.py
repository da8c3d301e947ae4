"""When a relaxation of atoms ends. Every limit is on the largest component of any force, in eV per angstrom.

There are several because the callers want different things of a relaxation. Atoms that the user keeps are relaxed
tightly. A small cell is wanted for its energy alone, whose error goes as the square of the force. A trial of a search
needs only to be ranked against the others, and there are thousands of them.
"""

# Atoms that the user keeps: those of verify, of relax.in, and the answer of a search.
FORCE_TOLERANCE = 2e-4
# The small cells that give a gamma surface or the core energy of a line.
SMALL_CELL_FORCE_TOLERANCE = 5e-4
# The trials of a search.
TRIAL_FORCE_TOLERANCE = 0.01
# A whole cell that ends with a larger force than this is reported as unfinished.
UNFINISHED_FORCE = 50 * FORCE_TOLERANCE
# A small cell that ends with a larger force than this gives no energy.
SMALL_CELL_FAILED_FORCE = 0.02

# The most iterations for a whole cell, unless the user asks for another number.
MAX_ITERATIONS = 10_000
# The most iterations for a small cell, whose preconditioner lets it converge in far fewer.
SMALL_CELL_ITERATIONS = 1000
# Perfect crystals need few iterations. This only bounds the time that an unstable one takes.
CRYSTAL_ITERATIONS = 300

# Forces keep the symmetry of the start, so a relaxation can stop on a saddle. To take the atoms off it, each
# coordinate is first moved at random by up to this many angstrom.
SHAKE_AMPLITUDE = 0.08
