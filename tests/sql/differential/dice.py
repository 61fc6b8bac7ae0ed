"""Seeded choices that keep away from the features that are turned off."""

from collections.abc import Collection, Mapping
from random import Random
from typing import TypeVar

T = TypeVar("T")


class Dice(Random):
    """Features have dotted names: to go without `join` is to go without `join.full` too."""

    def __init__(self, seed: str, without: Collection[str] = ()) -> None:
        super().__init__(seed)
        self.without = without
        self.offered: set[str] = set()

    def allows(self, feature: str) -> bool:
        self.offered.add(feature)
        return not any(covers(name, feature) for name in self.without)

    def maybe(self, feature: str, chance: float) -> bool:
        return self.random() < chance and self.allows(feature)

    def pick(self, options: Mapping[str, T], otherwise: T) -> T:
        """One of the options, by feature. Turning one off leaves most other queries as they are."""
        features = self.sample(list(options), len(options))
        return next((options[feature] for feature in features if self.allows(feature)), otherwise)


def covers(name: str, feature: str) -> bool:
    return f"{feature}.".startswith(f"{name}.")
