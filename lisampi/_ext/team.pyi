from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

class Team:
    def __init__(self, add_in_place: Callable[[NDArray[np.int64]], None]) -> None: ...
    @property
    def adder_address(self) -> int:
        """Of the Adder in ext/common.pxd."""

    def raise_if_failed(self) -> None: ...
