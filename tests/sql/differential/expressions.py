"""Random expressions of a wanted type."""

import re
from dataclasses import dataclass, field, replace

from dice import Dice
from grammar import SCALARS, WORDS, Grammar
from tables import TYPES, Columns

HOLE = re.compile(r"\{([^{}]*)\}")


@dataclass(frozen=True)
class Scope:
    dice: Dice
    columns: Columns
    depth: int = 2
    clauses: dict[str, str] = field(default_factory=dict)  # More holes, each with its text.

    def expression(self, type: str) -> str:
        if self.dice.randint(0, self.depth) == 0:
            return self.leaf(type)
        return replace(self, depth=self.depth - 1).apply(SCALARS, type, self.leaf(type))

    def condition(self) -> str:
        return replace(self, depth=1).apply(SCALARS, "bool", "true")

    def apply(self, grammar: Grammar, type: str, otherwise: str) -> str:
        """One of the grammar's templates, filled in."""
        generic = type not in grammar or self.dice.random() < 0.3
        templates = self.dice.pick(grammar["same" if generic else type], [otherwise])
        return f"«{type}¦{self.fill(self.dice.choice(templates), type)}»"

    def fill(self, template: str, same: str = "int") -> str:
        variables = {"same": same, "any": self.some_type()}

        def plug(hole: re.Match[str]) -> str:
            name = hole[1].removesuffix("!")
            if name.startswith("$"):
                return self.fill(self.dice.choice(WORDS[name[1:]].split(";")), same)
            if ";" in name:
                return self.dice.choice(name.split(";"))
            if name in self.clauses:
                return self.clauses[name]
            type = variables.get(name, name)
            return self.leaf(type) if hole[1].endswith("!") else self.expression(type)

        return HOLE.sub(plug, template)

    def leaf(self, type: str) -> str:
        if self.dice.random() < 0.8 and (column := self.column(type)):
            return f"«{type}¦{column}»"
        if self.dice.maybe("null_literal", 0.08):
            return f"«{type}¦CAST(NULL AS {TYPES[type].sql})»"
        return f"«{type}¦{TYPES[type].literal.format(TYPES[type].value(self.dice))}»"

    def column(self, type: str) -> str | None:
        names = [name for name, its_type in self.columns.items() if its_type == type]
        return self.dice.choice(names) if names else None

    def some_type(self) -> str:
        return self.dice.choice(list(self.columns.values()) or ["int"])

    def some_columns(self, least: int, most: int) -> list[str]:
        count = min(self.dice.randint(least, most), len(self.columns))
        return self.dice.sample(list(self.columns), count)

    def order(self, keys: list[str]) -> str:
        return ", ".join(key + self.fill("{$order}") for key in self.dice.sample(keys, len(keys)))
