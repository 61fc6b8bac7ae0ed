"""Random queries whose result, as a bag of rows, is determined."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count

from dice import Dice
from expressions import Scope
from grammar import AGGREGATES, SUBQUERIES, WHOLE_MODELS, WINDOWS
from tables import EMPTY, KEYS, TABLES, TYPES, Columns, Relation

JOINS = {f"join.{kind.lower()}": f"{kind} JOIN" for kind in ["INNER", "LEFT", "RIGHT", "FULL"]}
SET_OPERATORS = {
    f"set.{operator.lower()}{all.lower().replace(' ', '_')}": operator + all
    for operator in ["UNION", "EXCEPT", "INTERSECT"]
    for all in ["", " ALL"]
}


def models(seed: int, how_many: int, without: list[str]) -> dict[str, str]:
    """The SQL of each model. Some read earlier ones."""
    made: dict[str, str] = {}
    readable: list[Relation] = []
    for number in range(how_many):
        name = f"business.q{number:03}"
        model = Generator(Dice(f"{seed} {name}", without), readable).model()
        made[name] = model.sql
        if model.columns:
            readable.append(Relation(name, model.columns))
    return made


def select(items: Iterable[str]) -> str:
    first, *others = (f"{item} AS c{at}" for at, item in enumerate(items))
    return first + "".join(f"«optional¦, {item}»" for item in others)


def outputs(types: list[str]) -> Columns:
    return {f"c{at}": type for at, type in enumerate(types)}


class Generator:
    """A method that takes `types` makes a query with those, in the columns `c0`, `c1` and so on."""

    def __init__(self, dice: Dice, models: list[Relation]) -> None:
        self.dice = dice
        self.models = models
        self.numbers = count()
        self.nestings = dice.choice([0, 1, 1, 2, 3])

    def model(self) -> Relation:
        """It has no columns if other models should not read it."""
        if self.dice.maybe("star", 0.05):
            return Relation(f"SELECT * FROM {self.join_by_name(star=True).sql}", {})
        if self.dice.random() < 0.1:
            table = self.dice.choice(TABLES[:3])
            scope = Scope(self.dice, table.columns, 1, {"table": table.sql})
            return Relation(scope.fill(self.dice.pick(WHOLE_MODELS, "SELECT k FROM {table}")), {})
        types = self.some_types()
        return Relation(self.query(types), outputs(types))

    def query(self, types: list[str]) -> str:
        shapes: dict[str, Callable[[list[str]], str]] = {
            "select": self.plain,
            "group": self.grouped,
            "window": self.windowed,
        }
        if self.dice.random() < 0.4 and self.may_nest():
            shapes = {"set": self.combined, "cte": self.with_cte, "distinct.on": self.distinct_on}
        shape = self.dice.pick(shapes, self.plain)
        sql = shape(types)
        if shape != self.distinct_on and self.dice.maybe("limit", 0.15):
            sql += self.limit(types)
        return f"«query¦{sql}»"

    def limit(self, types: list[str]) -> str:
        scope = Scope(self.dice, outputs(types))
        limits = {
            "limit.plain": "LIMIT {0;1;3;5}",
            "limit.offset": "LIMIT {1;4} OFFSET {1;3}",
            "idiom.fetch": "{;OFFSET 2 ROWS }FETCH FIRST {1;3} ROWS ONLY",
        }
        limit = scope.fill(self.dice.pick(limits, ""))
        return f"«optional¦ ORDER BY {scope.order(list(scope.columns))} {limit}»"

    def plain(self, types: list[str]) -> str:
        rows, scope = self.rows()
        items = [scope.expression(type) for type in types]
        if types[0] == "bool" and self.dice.maybe("idiom.subquery_in_select", 0.5):
            items[0] = self.subquery(scope)
        elif self.dice.maybe("subquery.scalar", 0.15):
            items[0] = self.scalar_subquery(scope, types[0])
        distinct = "«optional¦DISTINCT »" if self.dice.maybe("distinct.rows", 0.2) else ""
        return f"SELECT {distinct}{select(items)} {rows}"

    def grouped(self, types: list[str]) -> str:
        rows, scope = self.rows()
        scope = replace(scope, depth=1)
        key_types = types[: self.dice.randint(0, len(types) - 1)]
        keys = [self.key(scope, type) for type in key_types]
        aggregates = [self.aggregate(scope, type) for type in types[len(keys) :]]
        sql = f"SELECT {select(keys + aggregates)} {rows}"
        if keys:
            sql += f" GROUP BY {self.grouping(scope, keys)}"
        if self.dice.maybe("group.having", 0.25):
            type = scope.some_type()
            bound = Scope(self.dice, {}).fill("{$cmp} {same!}", type)
            sql += f"«optional¦ HAVING {self.aggregate(scope, type)} {bound}»"
        return sql

    def key(self, scope: Scope, type: str) -> str:
        if self.dice.maybe("group.expression", 0.3):
            return scope.expression(type)
        return scope.column(type) or scope.leaf(type)

    def grouping(self, scope: Scope, keys: list[str]) -> str:
        ordinals = ", ".join(str(at + 1) for at in range(len(keys)))
        forms = {"group.ordinals": ordinals, "group.repeated": f"{ordinals}, 1"}
        # Written out, a constant would be taken for an ordinal.
        if all(any(column in key for column in scope.columns) for key in keys):
            forms |= {"group.all": "ALL", "group.listed": ", ".join(keys)}
        if all(key in scope.columns for key in keys):
            listed = ", ".join(dict.fromkeys(keys))
            forms |= {
                "group.unselected": f"{listed}, {scope.some_columns(1, 1)[0]}",
                "group.rollup": f"{self.dice.choice(['ROLLUP', 'CUBE'])} ({listed})",
                "group.sets": f"GROUPING SETS (({listed}), ({keys[-1]}), ())",
            }
        return self.dice.pick(forms, ordinals)

    def aggregate(self, scope: Scope, type: str) -> str:
        # An ordered aggregate reads only the columns that it orders by, so ties do not show.
        few = {name: scope.columns[name] for name in scope.some_columns(1, 3)}
        few |= {column: type for column in [scope.column(type)] if column}
        inner = Scope(self.dice, few, 1, {"order": scope.order(list(few))})
        return inner.apply(AGGREGATES, type, "min({same})")

    def windowed(self, types: list[str]) -> str:
        # Rows that tie on every column can stand for each other, if all windows order them alike.
        rows, wide = self.rows()
        names = wide.some_columns(1, 2) + [name for type in types if (name := wide.column(type))]
        scope = Scope(self.dice, {name: wide.columns[name] for name in names}, 1)
        keys = ", ".join(scope.some_columns(0, 1))
        partition = f"PARTITION BY {keys}" if keys else ""
        scope.clauses.update(
            partition=partition,
            total=f"{partition} ORDER BY {scope.order(list(scope.columns))}",
            peers=f"{partition} ORDER BY {scope.order(scope.some_columns(1, 2))}",
        )
        plain = self.dice.randint(0, len(types) - 1)
        items = [scope.leaf(type) for type in types[:plain]]
        items += [scope.apply(WINDOWS, type, "{same}") for type in types[plain:]]
        sql = f"SELECT {select(items)} {rows}"
        if self.dice.maybe("window.qualify", 0.3):
            sql += scope.fill("«optional¦ QUALIFY {rank;dense_rank}() OVER ({peers}) {<=;=;>} 2»")
        return sql

    def combined(self, types: list[str]) -> str:
        operator = self.dice.pick(SET_OPERATORS, "UNION ALL")
        if self.dice.random() < 0.5:
            return f"({self.query(types)}) {operator} ({self.query(types)})"
        # Bare columns have rows in common more often.
        sides = [self.aliased(self.table()) for _ in range(2)]
        return f" {operator} ".join(
            f"SELECT {select(map(Scope(self.dice, side.columns).leaf, types))} FROM {side.sql}"
            for side in sides
        )

    def with_cte(self, types: list[str]) -> str:
        name = f"w{next(self.numbers)}"
        body = self.query(types)
        left, right = (self.aliased(Relation(name, outputs(types))) for _ in range(2))
        both = self.join_on(left, right)
        items = map(Scope(self.dice, both.columns).expression, types)
        return f"WITH {name} AS ({body}) SELECT {select(items)} FROM {both.sql}"

    def distinct_on(self, types: list[str]) -> str:
        first, *others = columns = list(outputs(types))
        order = ", ".join(filter(None, [first, Scope(self.dice, {}).order(others)]))
        rows = f"({self.query(types)}) AS t{next(self.numbers)}"
        return f"SELECT DISTINCT ON ({first}) {', '.join(columns)} FROM {rows} ORDER BY {order}"

    def rows(self) -> tuple[str, Scope]:
        """A FROM clause, perhaps with WHERE."""
        if self.dice.maybe("join.by_name", 0.15):
            source = self.join_by_name(star=False)
        else:
            source = self.aliased(self.table_or_query())
            for _ in range(2):
                if self.dice.maybe("join.on", 0.25):
                    source = self.join_on(source, self.aliased(self.table_or_query()))
        scope = Scope(self.dice, source.columns)
        if self.dice.maybe("subquery.where", 0.25):
            where = self.subquery(scope)
            operator = self.dice.pick({"subquery.and": "AND", "subquery.or": "OR"}, "AND")
            if self.dice.random() < 0.5:
                where += f"«optional¦ {operator} {scope.condition()}»"
        elif self.dice.maybe("where", 0.4):
            where = scope.condition()
        else:
            return f"FROM {source.sql}", scope
        return f"FROM {source.sql}«optional¦ WHERE {where}»", scope

    def join_on(self, left: Relation, right: Relation) -> Relation:
        both = Scope(self.dice, left.columns | right.columns)
        if self.dice.maybe("join.cross", 0.08):
            return Relation(f"{left.sql} CROSS JOIN {right.sql}", both.columns)
        operator = self.dice.pick(
            {"join.unequal": "<", "join.null_safe": "IS NOT DISTINCT FROM"}, "="
        )
        on = self.link(left.columns, right.columns, self.dice.choice(["=", "=", operator]))
        if self.dice.maybe("join.filter", 0.35):
            on += f"«optional¦ {self.dice.choice(['AND', 'AND', 'OR'])} {both.condition()}»"
        kind = self.dice.pick(JOINS, "JOIN")
        return Relation(f"{left.sql} {kind} {right.sql} ON {on}", both.columns)

    def join_by_name(self, star: bool) -> Relation:
        """Two or three tables, joined with USING or NATURAL."""
        natural = self.dice.maybe("join.by_name.natural", 0.3)
        keys = self.dice.sample(list(KEYS), self.dice.randint(1, 2))
        sql, columns = "", {key: KEYS[key] for key in keys}
        for table in self.dice.sample(TABLES, self.dice.randint(2, 3)):
            # Only the keys may be in two tables, and whole tables also share their lineage columns.
            if natural or (star and len(keys) < len(KEYS)):
                kept = {n: t for n, t in table.columns.items() if n in keys or n not in KEYS}
                table = Relation(f"(SELECT {', '.join(kept)} FROM {table.sql})", kept)
            side = self.aliased(table)
            columns |= side.columns
            kind = self.dice.pick(JOINS, "JOIN")
            if not sql:
                sql = side.sql
            elif natural:
                sql += f" NATURAL {kind} {side.sql}"
            else:
                sql += f" {kind} {side.sql} USING ({', '.join(keys)})"
        return Relation(sql, columns)

    def link(self, left: Columns, right: Columns, operator: str = "=") -> str:
        links = [f"({a} {operator} {b})" for a in left for b in right if left[a] == right[b]]
        return self.dice.choice(links or ["true"])

    def subquery(self, outer: Scope) -> str:
        """A condition on the outer row that reads another table."""
        table, where, inner = self.inner_rows(outer)
        clauses = {"table": table, "where": where}
        for at, type in enumerate([outer.some_type(), outer.some_type()]):
            clauses |= {f"outer{at}": outer.leaf(type), f"inner{at}": inner.leaf(type)}
        template = self.dice.pick(SUBQUERIES, "true")
        return f"«bool¦({replace(outer, clauses=clauses).fill(template)})»"

    def scalar_subquery(self, outer: Scope, type: str) -> str:
        table, where, inner = self.inner_rows(outer)
        return f"«{type}¦(SELECT {self.aggregate(inner, type)} FROM {table}{where})»"

    def inner_rows(self, outer: Scope) -> tuple[str, str, Scope]:
        table = self.aliased(self.table())
        inner = Scope(self.dice, table.columns)
        conditions = [inner.condition()] if self.dice.random() < 0.4 else []
        if self.dice.maybe("subquery.correlated", 0.5):
            # A bare key of the outer query would name the inner table's column.
            qualified = {name: type for name, type in outer.columns.items() if "." in name}
            conditions.append(self.link(table.columns, qualified))
        where = f"«optional¦ WHERE {' AND '.join(conditions)}»" if conditions else ""
        return table.sql, where, inner

    def table_or_query(self) -> Relation:
        if self.dice.maybe("derived", 0.35) and self.may_nest():
            types = self.some_types()
            return Relation(f"({self.query(types)})", outputs(types))
        if self.dice.maybe("derived.constant", 0.15):
            # An optimiser knows these columns to be constant, until an outer join or a subtotal.
            table = self.table()
            key = self.dice.choice(list(table.columns))
            value = Scope(self.dice, {}).leaf(table.columns[key])
            items = f"{', '.join(table.columns)}, 1 AS one"
            sql = f"(SELECT {items} FROM {table.sql} WHERE {key} = {value})"
            return Relation(sql, table.columns | {"one": "int"})
        return self.table()

    def table(self) -> Relation:
        if self.dice.maybe("model_input", 0.12) and self.models:
            return self.dice.choice(self.models)
        weights = [1 if table.sql == f"source.{EMPTY}" else 3 for table in TABLES]
        return self.dice.choices(TABLES, weights)[0]

    def aliased(self, relation: Relation) -> Relation:
        alias = f"t{next(self.numbers)}"
        columns = {f"{alias}.{name}": type for name, type in relation.columns.items()}
        return Relation(f"{relation.sql} AS {alias}", columns)

    def some_types(self) -> list[str]:
        return self.dice.choices([*TYPES, "int", "int", "double"], k=self.dice.randint(1, 4))

    def may_nest(self) -> bool:
        self.nestings -= 1
        return self.nestings >= 0
