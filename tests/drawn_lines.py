"""What the segments and links of a network.json hold."""

import numpy as np
import pytest


def drawn_content(saved):
    """Return the (4, 3) sum of (b, h) (x) eta over the segments of a network.json."""
    area = np.linalg.norm(np.cross(*saved["window"]["edges"]))
    content = np.zeros((4, 3))
    for segment in saved["segments"]:
        chord = np.subtract(segment["end"], segment["start"])
        content += np.outer([*segment["b"], segment["h"]], np.cross(saved["normal"], chord))
    return content / area


def assert_conserved(saved):
    """Assert that (b, h) is conserved at each inner node of a network.json, and return how many there are."""
    flow = np.zeros((len(saved["nodes"]), 4))
    for link in saved["links"]:
        array = saved["arrays"][link["array"]]
        flow[link["from"]] -= [*array["b"], array["h"]]
        flow[link["to"]] += [*array["b"], array["h"]]
    inner = [not node["boundary"] for node in saved["nodes"]]
    assert flow[inner] == pytest.approx(0, abs=1e-9)
    return sum(inner)
