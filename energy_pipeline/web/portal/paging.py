"""One page of a long list."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

T = TypeVar("T")
NEAR = 3


@dataclass(frozen=True)
class Page:
    number: int
    size: int
    total: int

    @classmethod
    def asked(cls, text: str, total: int, size: int = 50) -> Self:
        """One that does not exist stands for the first."""
        number = int(text) if text.isdecimal() and len(text) < 9 else 1
        return cls(number if 0 <= (number - 1) * size < total else 1, size, total)

    @property
    def count(self) -> int:
        return -(-self.total // self.size)

    @property
    def offset(self) -> int:
        return (self.number - 1) * self.size

    @property
    def near(self) -> list[int]:
        """The numbers that get a link."""
        return sorted(
            {1, self.count, *range(max(1, self.number - NEAR), min(self.count, self.number + NEAR) + 1)}
        )

    def of(self, items: Sequence[T]) -> Sequence[T]:
        return items[self.offset : self.offset + self.size]
