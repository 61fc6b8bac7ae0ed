"""The templates of expressions, by the type of their result and then by feature.

`{int}` is any expression of that type, and `{int!}` a column or a literal. `{same}` has the type of
the result, and `{any}` one type throughout a template. `{a;b}` is a or b, and `{$name}` one of
`WORDS`. The templates under `same` serve every type.
"""

Grammar = dict[str, dict[str, list[str]]]

WORDS = {
    "cmp": "=;=;<>;<;<=;>;>=",
    "not": ";NOT ",
    "n": "1;2;3;7;-2",
    "size": "0;1;2;5",
    "days": "day;week;month;quarter;year",
    "step": "DAY;MONTH;YEAR",
    "part": "year;quarter;month;week;day;dow;doy",
    "pattern": "'a%';'%b';'_';'a_b';'%-%';'%';'';'ÑAN%'",
    "filter": ";;; FILTER (WHERE {bool})",
    "order": ";; DESC; NULLS FIRST; DESC NULLS LAST",
}

SCALARS: Grammar = {
    "same": {
        "case.searched": ["CASE WHEN {bool} THEN {same} WHEN {bool} THEN {same} ELSE {same} END"],
        "case.no_else": ["CASE WHEN {bool} THEN {same} END"],
        "case.simple": ["CASE {any} WHEN {any} THEN {same} ELSE {same} END"],
        "coalesce": ["coalesce({same}, {same})"],
        "ifnull": ["ifnull({same}, {same})"],
        "nullif": ["nullif({same}, {same})"],
        "greatest": ["{greatest;least}({same}, {same})"],
        "idiom.if": ["if({bool}, {same}, {same})"],
    },
    "int": {
        "int.add": ["({int} {+;-} {int})"],
        "int.multiply": ["({int} * {$n})", "({int} * ({int} % 10))"],
        "int.divide": ["«quotient¦{int}¦nullif({int}, 0)»", "({int} % {$n})"],
        "int.sign": ["abs({int})", "(- {int})"],
        "cast.to_int": ["«to_int¦{decimal}»", "CAST({bool} AS BIGINT)"],
        "text.measure": ["length({text})", "strpos({text}, {text})"],
        "date.extract": ["extract({$part} FROM {date})", "date_part('{$part}', {timestamp})"],
        "date.clock": ["extract({hour;minute} FROM {timestamp})"],
        "date.minus": ["({date} - {date})"],
        "idiom.year": ["{year;quarter;month;day;dayofweek}({date})", "{year;hour}({timestamp})"],
        "idiom.datediff": [
            "{datediff;date_diff}('{$days}', {date}, {date})",
            "datediff('{hour;day;month}', {timestamp}, {timestamp})",
        ],
        "idiom.len": ["len({text})"],
        "idiom.mod": ["mod({int}, {$n})"],
    },
    "double": {
        "double.arithmetic": ["({double} {+;-;*} {double})", "({double} {+;*} {int!})"],
        # Which of 0.0 and -0.0 stands for a group is open, so the divisor loses its sign.
        "double.divide": ["({double} / abs({double}))", "({double} / {int})"],
        "double.sign": ["abs({double})", "(- {double})", "sqrt(abs({double}))"],
        "double.round": ["{round;floor;ceil;trunc}({double})", "round({double}, 1)"],
        "cast.to_double": ["CAST({int} AS DOUBLE)", "CAST({decimal!} AS DOUBLE)"],
        "mixed.double": ["coalesce({double}, {int})", "({decimal!} * {double})"],
    },
    "decimal": {
        "decimal.arithmetic": ["({decimal} {+;-} {decimal})", "({decimal!} * {$n})"],
        "decimal.product": ["CAST({decimal!} * {decimal!} AS DECIMAL(18,2))"],
        "decimal.whole": ["{abs;round;floor;ceil}({decimal})"],
        "decimal.round": ["round({decimal}, 1)"],
        "cast.to_decimal": ["CAST({int} AS DECIMAL(18,2))", "CAST({decimal} AS DECIMAL(18,1))"],
        "mixed.decimal": ["coalesce({decimal}, {int!})"],
    },
    "text": {
        "text.case": ["{upper;lower;reverse;trim}({text})", "{ltrim;rtrim}({text}, 'a')"],
        "text.concat": ["({text} || {text})", "{concat(;concat_ws('-', }{text}, {text})"],
        "text.slice": ["substr({text}, {1;2;4}, {$size})", "{left;right}({text}, {$n})"],
        "text.replace": ["replace({text}, '{a;b; }', {text})", "{lpad;rpad}({text}, {$size}, '*')"],
        "text.split_part": ["split_part({text}, '{-; }', {1;2;-1})"],
        "text.regexp": ["regexp_replace({text}, '{[a-z];[0-9]+;^a}', '#'{;, 'g'})"],
        "cast.to_text": ["CAST({int} AS VARCHAR)", "CAST({bool} AS VARCHAR)"],
        "idiom.strftime": ["strftime({timestamp!}, '{%Y-%m;%d/%m/%Y;%H:%M:%S;%a %b %j}')"],
        "idiom.regexp_extract": ["regexp_extract({text}, '([a-z])(.)'{;, 1;, 2})"],
        "idiom.split": ["split({text}, '{-; }')[{1;2;-1}]"],
    },
    "bool": {
        "compare.same": ["({any} {$cmp} {any})"],
        "compare.literal": ["({any!} {$cmp} {any!})"],
        "compare.numbers": ["({int} {$cmp} {double})", "({decimal} {$cmp} {int})"],
        "compare.decimal_double": ["({decimal!} {$cmp} {double})"],
        "compare.date_timestamp": ["({date} {$cmp} {timestamp})"],
        "compare.cast": ["(«to_int¦{decimal!}» {$cmp} {0;2;19})"],
        "compare.duration": ["({timestamp!} - {timestamp!} {$cmp} INTERVAL '{1 day;36 hours}')"],
        "logic": ["({bool} {AND;OR} {bool})", "(NOT {bool})", "({bool} OR {bool} AND {bool})"],
        "is": ["({any} IS {$not}NULL)", "({bool} IS {$not}{TRUE;FALSE})"],
        "between": ["({any} {$not}BETWEEN {any} AND {any})"],
        "in_list": ["({any} {$not}IN ({any!}, {any!}{;, NULL}))", "({int} {$not}IN (0, 1, 2, 5))"],
        "like": ["({text} {$not}{LIKE;ILIKE} {$pattern})", "starts_with({text}, {text})"],
        "distinct_from.alone": ["({any} IS {$not}DISTINCT FROM {any})"],
        "distinct_from.bare": ["({any} IS {$not}DISTINCT FROM {any} {AND;OR} {bool})"],
    },
    "date": {
        "date.interval": ["«date_plus¦({date} {+;-} INTERVAL '{1;13}' {$step})»"],
        "date.days": ["({date} {+;-} {1;30})"],
        "cast.to_date": ["CAST({timestamp} AS DATE)"],
        "idiom.last_day": ["last_day({date})"],
        "idiom.date_add": ["CAST(date_add({date}, INTERVAL {1;13} {$step}) AS DATE)"],
    },
    "timestamp": {
        "date.trunc": ["date_trunc('{$days}', {date})", "date_trunc('{$days}', {timestamp})"],
        "date.shift": ["({timestamp} {+;-} INTERVAL '{1 month;2 days;90 minutes}')"],
        "cast.to_timestamp": ["CAST({date} AS TIMESTAMP)"],
        "idiom.interval": ["({timestamp} + {int} % 100 * INTERVAL '1 {day;month;hour}')"],
    },
}

# What depends on the order of a sum is rounded, as it may be compared or grouped later.
AGGREGATES: Grammar = {
    "same": {
        "aggregate.min_max": ["{min;max}({same}){$filter}"],
        "aggregate.ordered": ["(array_agg({same!} ORDER BY {order}))[1]"],
        "aggregate.quantile": ["quantile_disc({same!}, {0;0.25;0.5;0.9;1}){$filter}"],
    },
    "int": {
        "aggregate.count": ["count(*){$filter}", "count({any}){$filter}"],
        "aggregate.sum": ["«int_sum¦sum({int}){$filter}»"],
        "aggregate.distinct": ["count(DISTINCT {any}){$filter}", "«int_sum¦sum(DISTINCT {int})»"],
        "idiom.count_if": ["count_if({bool})"],
    },
    "double": {
        "aggregate.sum": ["round({sum;avg}({double}){$filter}, 6)"],
        "aggregate.avg": ["round(avg({;DISTINCT }{int!}){$filter}, 6)"],
        "aggregate.median": ["round(median({double}), 6)", "median({int})"],
        "aggregate.stddev": ["round({stddev;stddev_pop;var_samp}({int} % 100), 6)"],
    },
    "decimal": {
        "aggregate.sum": ["«decimal_sum¦sum({;DISTINCT }{decimal}){$filter}»"],
        "aggregate.avg": ["CAST(«decimal_avg¦{decimal!}» AS DECIMAL(18,2))"],
    },
    "text": {"aggregate.string_agg": ["string_agg({text}, ',' ORDER BY {order}){$filter}"]},
    "bool": {"aggregate.bool": ["{bool_and;bool_or}({bool}){$filter}"]},
}

# `{total}` orders by every column, and `{peers}` leaves ties.
WORDS["rows"] = (
    "ROWS UNBOUNDED PRECEDING;ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING;ROWS 2 PRECEDING;"
    "ROWS BETWEEN 2 PRECEDING AND 1 PRECEDING;ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING"
)
WORDS["frame"] = (
    "{total} {$rows};{partition};{peers};{peers} RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING;"
    "{partition} ORDER BY {int}{$order} RANGE BETWEEN 2 PRECEDING AND 1 FOLLOWING"
)
WINDOWS: Grammar = {
    "same": {
        "window.min_max": ["{min;max}({same}) OVER ({$frame})"],
        "window.lag": ["{lag;lead}({same}{;, 2;, 1, NULL}) OVER ({total})"],
        "window.lag_default": ["{lag;lead}({same!}, 1, {same!}) OVER ({total})"],
        "window.value": ["{first_value;last_value}({same}) OVER ({total} {$rows})"],
        "window.ignore_nulls": ["{lag;first_value;last_value}({same} IGNORE NULLS) OVER ({total})"],
        "window.nth": ["nth_value({same}, 2) OVER ({total} {$rows})"],
    },
    "int": {
        "window.rank": ["{rank;dense_rank}() OVER ({peers})"],
        "window.difference": ["(rank() OVER ({peers}) - row_number() OVER ({total}))"],
        "window.row_number": ["{row_number();ntile(3)} OVER ({total})"],
        "window.count": ["count(*){$filter} OVER ({$frame})", "count({any}) OVER ({$frame})"],
        "window.sum": ["«int_sum¦sum({int}) OVER ({$frame})»"],
    },
    "double": {
        "window.sum": ["round({sum;avg}({double}) OVER ({$frame}), 6)"],
        "window.share": ["{percent_rank;cume_dist}() OVER ({peers})"],
    },
    "decimal": {"window.sum": ["«decimal_sum¦sum({decimal}) OVER ({$frame})»"]},
}

# Conditions on the outer row. `{outer0}` and `{inner0}` have the same type.
SUBQUERIES = {
    "subquery.in": "{outer0} IN (SELECT {inner0} FROM {table}{where})",
    "subquery.not_in": "{outer0} NOT IN (SELECT {inner0} FROM {table}{where})",
    "subquery.exists": "{$not}EXISTS (SELECT 1 FROM {table}{where})",
    "subquery.count": "(SELECT count(*) FROM {table}{where}) {$cmp} {0;1;2}",
    "subquery.compare": "{outer0} {$cmp} (SELECT {min;max}({inner0}) FROM {table}{where})",
    "subquery.quantified": "{outer0} {$cmp} {ANY;ALL} (SELECT {inner0} FROM {table}{where})",
    "idiom.tuple_in": "«tuple_in¦{outer0}¦{outer1}¦{inner0}¦{inner1}¦{table}»",
}

# Whole models over one source. An overflow stands alone, where neither engine can skip it.
WHOLE_MODELS = {
    "overflow.scalar": "SELECT {k + 9223372036854775805;k * 4611686018427387904;"
    "-9223372036854775805 - k} AS c0 FROM {table}",
    "overflow.sum": "SELECT g, «int_sum¦sum(4611686018427387904 + k)» AS c0 "
    "FROM {table} GROUP BY g",
    "snapshot.group": "SELECT partition_date, partition_date AS day, {any} AS c0, "
    "count(DISTINCT {int}) AS c1 FROM {table} GROUP BY 1, 2, 3",
    "snapshot.window": "SELECT partition_date, k, {any} AS c0 FROM {table} "
    "QUALIFY rank() OVER (PARTITION BY partition_date ORDER BY k{$order}) <= 2",
    "snapshot.join": "SELECT x.partition_date, x.k, y.g FROM {table} AS x "
    "{;LEFT }JOIN source.b AS y ON x.k = y.k AND x.partition_date = y.partition_date",
    "named_window": "SELECT k, count(*) OVER {w;(w);(w ORDER BY k)} AS c0 FROM {table} "
    "WINDOW w AS (PARTITION BY g)",
    "in_lists": "SELECT k {$not}IN (1, 2, 3, 5) {AND;OR} k {$not}IN (0, 1, 12, {100;NULL}) AS c0 "
    "FROM {table}",
    "idiom.alias": "SELECT {int} AS x, x + {int} AS y, y * 2 AS z FROM {table}{; WHERE x > 1}",
    "idiom.unnest": "SELECT g, u.x FROM {table} CROSS JOIN unnest([{int}, {int}]) AS u(x)",
    "idiom.arg_max": "SELECT g, {arg_max;arg_min}(k * 2, k) AS c0 FROM {table} GROUP BY g",
    "idiom.pivot": "SELECT * FROM (SELECT k, g, {int} AS v FROM {table}) "
    "PIVOT ({sum;max;count}(v) FOR g IN ('a', 'b', 'ab'))",
    "idiom.unpivot": "SELECT * FROM (SELECT g, k AS x, CAST({int} AS BIGINT) AS y FROM {table}) "
    "UNPIVOT {;INCLUDE NULLS }(v FOR name IN (x, y))",
}
