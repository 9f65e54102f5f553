"""Brings the document of an earlier format version up to the current one."""

import numpy as np

from ehql._io.stored import frames
from ehql._io.stored.container import Arrays
from ehql._io.stored.frames import Node


def migrate(version: int, document: Node, arrays: Arrays) -> tuple[Node, Arrays]:
    for step in STEPS[version - 1 :]:
        step(document, arrays)
    return document, arrays


def _from_version_1(document: Node, arrays: Arrays) -> None:
    """Those runs waited for every quantity, and had neither contrasts nor near-copies."""
    run, quantities = document["run"], len(frames.restore_frame(document["diagnostics"], arrays))
    run.setdefault("made_by", "0.1.0")
    run["until"], run["fixed_length"] = "correlations", run["ending"] == "length"
    run["awaited"] = arrays.put(np.ones(quantities, dtype=bool))
    for variable in document["variables"]:
        variable["contrasts"], variable["near_copies"] = None, []


STEPS = [_from_version_1]
