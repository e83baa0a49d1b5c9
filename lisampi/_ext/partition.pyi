from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def grow_partition(
    codes: NDArray[np.uint8],
    favoured: Sequence[int],
    others: Sequence[int],
    regions: int,
    jitter: float,
    stream: int,
) -> tuple[NDArray[np.int32], NDArray[np.uint16]]:
    """The cuts, each (region, feature, last code that stays), and the region of each row.

    `others` are cut only where no favoured feature can be. There may be fewer regions than asked.
    """

def find_regions(
    parents: NDArray[np.int32],
    features: NDArray[np.int32],
    staying: NDArray[np.uint8],
    bins: NDArray[np.uint8],
    rows: int,
) -> NDArray[np.uint16]: ...
