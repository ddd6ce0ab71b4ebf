"""The names of a tail's shapes."""

from typing import NamedTuple

from evtmix._core.model import Shape, fraction, scale, tail_shape, threshold


class Side(NamedTuple):
    """The names of one tail's shapes."""

    sign: int
    u: str
    sigma: str
    xi: str
    phi: str

    @property
    def word(self) -> str:
        return "upper" if self.sign > 0 else "lower"

    @property
    def beyond(self) -> str:
        """The word for where the tail lies from its threshold."""
        return "above" if self.sign > 0 else "below"

    @property
    def family(self) -> str:
        """The name of the family that is this tail alone."""
        return "gpd" if self.sign > 0 else "gpd_l"

    def shapes(self, tied: bool = False) -> tuple[Shape, ...]:
        """The threshold, the scale unless it is tied to the bulk, and the shape."""
        return (threshold(self.u), *(() if tied else (scale(self.sigma),)), tail_shape(self.xi))

    def fraction(self) -> Shape:
        return fraction(self.phi)


UPPER = Side(1, "u", "sigmau", "xi", "phiu")
LEFT = Side(-1, "ul", "sigmaul", "xil", "phiul")
RIGHT = Side(1, "ur", "sigmaur", "xir", "phiur")
SIDES = {"upper": (UPPER,), "lower": (LEFT,), "both": (LEFT, RIGHT)}
