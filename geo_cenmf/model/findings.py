"""What a run has to tell besides its layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest


@dataclass(frozen=True)
class ResultWarning:
    """A sentence with a {} for each material that it concerns, so that it follows a renaming.

    `place` is the x and y, in the scene's coordinates, of what it is about.
    """

    template: str
    materials: tuple[int, ...] = ()
    place: tuple[float, float] | None = None

    def parts(self) -> list[tuple[str, int | None]]:
        """Each stretch of text, with the material that is named after it."""
        return list(zip_longest(self.template.split("{}", len(self.materials)), self.materials))

    def text(self, names: Sequence[str]) -> str:
        """
        >>> ResultWarning("{} is scarce.", (1,)).text(["soil", "snow"])
        "'snow' is scarce."
        """
        return "".join(
            (words or "") + ("" if index is None else f"'{names[index]}'")
            for words, index in self.parts()
        )


@dataclass(frozen=True)
class RareMaterial:
    """A material that was seen, but covers too little ground to get a layer.

    `row` and `column` count from 0, and `x` and `y` are the same pixel on the map, if there is
    one. `share` is the part of the scene's pixels that it dominates.
    """

    name: str
    row: int
    column: int
    x: float | None
    y: float | None
    share: float
