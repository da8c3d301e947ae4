"""The linear assignment problem: the cheapest one-to-one pairing of the rows and columns of a table.

scipy has this, but importing ``scipy.optimize`` takes longer than a whole solve, and the tables here are small.
"""

import numpy as np

from interface_gfbe._arrays import Array

_UNPAIRED = -1


def cheapest_pairing(costs: Array) -> Array:
    """Return the column for each row that makes the sum of the costs least.

    This is the shortest-augmenting-path form of the Hungarian method. Each column has a potential, its dual variable,
    such that every paired row has its least reduced cost (cost minus potential) in the column that it is paired with.

    Args:
        costs: (n, n) finite costs of pairing each row with each column.

    Returns:
        (n,) column indices, each of which occurs once.

    >>> cheapest_pairing(np.array([[1.0, 2.0], [1.0, 5.0]])).tolist()
    [1, 0]
    """
    size = len(costs)
    column_of_row = np.full(size, _UNPAIRED)
    row_of_column = np.full(size, _UNPAIRED)

    # Each row first takes its cheapest column, if that is still free.
    for row, column in enumerate(costs.argmin(axis=1).tolist()):
        if row_of_column[column] == _UNPAIRED:
            column_of_row[row] = column
            row_of_column[column] = row

    potentials = np.zeros(size)
    for free_row in np.flatnonzero(column_of_row == _UNPAIRED).tolist():
        column, previous_row = _shortest_augmenting_path(costs, free_row, row_of_column, potentials)
        # Walk back along the path. Each row takes the column after it, and frees the one that it had.
        while column != _UNPAIRED:
            row = previous_row[column]
            freed_column = int(column_of_row[row])
            row_of_column[column] = row
            column_of_row[row] = column
            column = freed_column
    return column_of_row


def _shortest_augmenting_path(
    costs: Array, free_row: int, row_of_column: Array, potentials: Array
) -> tuple[int, Array]:
    """Find the path of least reduced cost from an unpaired row to an unpaired column, by Dijkstra's algorithm.

    Args:
        costs: (n, n) costs.
        free_row: The unpaired row at which the path starts.
        row_of_column: (n,) the pairing so far.
        potentials: (n,) potentials of the columns. They are updated in place, to suit the pairing after this path.

    Returns:
        The column at which the path ends, and for each column the row from which it is reached.
    """
    size = len(costs)
    distance = costs[free_row] - potentials
    previous_row = np.full(size, free_row)
    unvisited = np.ones(size, dtype=bool)
    while True:
        column = int(np.where(unvisited, distance, np.inf).argmin())
        row = row_of_column[column]
        if row == _UNPAIRED:
            break
        unvisited[column] = False
        reduced_costs = costs[row] - potentials
        through_row = reduced_costs + (distance[column] - reduced_costs[column])
        shorter = unvisited & (through_row < distance)
        distance[shorter] = through_row[shorter]
        previous_row[shorter] = row
    visited = ~unvisited
    potentials[visited] += distance[visited] - distance[column]
    return column, previous_row
