"""The CUDA source, as one text that includes no header."""

from importlib.resources import files

from ehql.interfaces import FIXED, FREE
from ehql_plugins.backends.reference.normal import FAR, MOST_TRIES

SIDE = 16
"""A block sums a square of this many rows and columns of a matrix of products."""

BLOCK = SIDE * SIDE
"""The threads of every block. There must be one for each bin."""

FILES = ("random.cuh", "strips.cuh", "sums.cu", "latents.cu", "holes.cu", "selection.cu")


def source() -> str:
    """The files are joined here because CuPy's cache would not notice a change in an include."""
    constants = {
        "SIDE": SIDE,
        "BLOCK": BLOCK,
        "FIXED": FIXED,
        "FREE": FREE,
        "FAR": FAR,
        "MOST_TRIES": MOST_TRIES,
    }
    folder = files(__package__) / "cuda"
    parts = [f"constexpr auto {name} = {value!r};" for name, value in constants.items()]
    parts += [f'#line 1 "{name}"\n{(folder / name).read_text("ascii")}' for name in FILES]
    return "\n".join(parts)
