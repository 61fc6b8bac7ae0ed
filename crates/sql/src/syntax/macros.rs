//! Functions that are other SQL in disguise. Where dialects disagree on one, it is DuckDB's.

/// The names of a function, how many arguments it takes, and what it stands for.
///
/// A call's `DISTINCT`, `ORDER BY`, `FILTER` and `OVER` go to each aggregate of the template. A template is not expanded
/// again, so it may call only real functions.
#[rustfmt::skip]
pub(super) const MACROS: &[(&str, usize, &str)] = &[
    ("year", 1, "date_part('year', $1)"),
    ("isoyear", 1, "date_part('isoyear', $1)"),
    ("quarter", 1, "date_part('quarter', $1)"),
    ("month", 1, "date_part('month', $1)"),
    ("week weekofyear", 1, "date_part('week', $1)"),
    ("yearweek", 1, "date_part('isoyear', $1) * 100 + date_part('week', $1)"),
    ("day dayofmonth", 1, "date_part('day', $1)"),
    ("dayofweek weekday", 1, "date_part('dow', $1)"),
    ("isodow", 1, "date_part('isodow', $1)"),
    ("dayofyear", 1, "date_part('doy', $1)"),
    ("hour", 1, "date_part('hour', $1)"),
    ("minute", 1, "date_part('minute', $1)"),
    ("second", 1, "date_part('second', $1)"),
    ("millisecond", 1, "date_part('millisecond', $1)"),
    ("microsecond", 1, "date_part('microsecond', $1)"),
    ("epoch", 1, "date_part('epoch', $1)"),
    ("unix_timestamp", 1, "to_unixtime($1)"),
    ("from_unixtime", 2, "timezone($2, CAST(from_unixtime($1) AS TIMESTAMPTZ))"),
    ("dayname", 1, "to_char(CAST($1 AS DATE), '%A')"),
    ("monthname", 1, "to_char(CAST($1 AS DATE), '%B')"),
    ("strftime", 2, "to_char($1, $2)"),
    ("date", 1, "CAST($1 AS DATE)"),
    ("last_day", 1, "CAST(date_trunc('month', $1) AS DATE) + INTERVAL '1 month' - INTERVAL '1 day'"),
    ("date_add dateadd", 2, "$1 + $2"),
    ("date_sub", 2, "$1 - $2"),
    ("add_months", 2, "$1 + $2 * INTERVAL '1 month'"),
    ("datediff date_diff", 2, "date_diff('day', $2, $1)"),
    ("datediff", 3, "date_diff($1, $2, $3)"),
    ("datesub", 3, "date_sub($1, $2, $3)"),
    ("make_timestamp", 6, "CAST(make_date($1, $2, $3) AS TIMESTAMP) + ($4 * 3600 + $5 * 60 + $6) * INTERVAL '1 second'"),
    ("to_years", 1, "$1 * INTERVAL '1 year'"),
    ("to_months", 1, "$1 * INTERVAL '1 month'"),
    ("to_weeks", 1, "$1 * INTERVAL '1 week'"),
    ("to_days", 1, "$1 * INTERVAL '1 day'"),
    ("to_hours", 1, "$1 * INTERVAL '1 hour'"),
    ("to_minutes", 1, "$1 * INTERVAL '1 minute'"),
    ("to_seconds", 1, "$1 * INTERVAL '1 second'"),
    ("from_utc_timestamp", 2, "timezone($2, CAST($1 AS TIMESTAMPTZ))"),
    ("to_utc_timestamp", 2, "timezone($2, CAST($1 AS TIMESTAMP))"),
    ("getdate", 0, "now()"),

    ("len size array_size", 1, "CAST(length($1) AS BIGINT)"),
    ("strlen", 1, "octet_length($1)"),
    ("lcase", 1, "lower($1)"),
    ("ucase", 1, "upper($1)"),
    ("prefix startswith", 2, "starts_with($1, $2)"),
    ("suffix endswith", 2, "ends_with($1, $2)"),
    ("locate charindex", 2, "strpos($2, $1)"),
    ("split str_split", 2, "string_split($1, $2)"),
    ("regexp_split_to_array str_split_regex", 2, "string_split_regex($1, $2)"),
    ("regexp_matches rlike", 2, "regexp_like($1, $2)"),
    ("regexp_matches", 3, "regexp_like($1, $2, $3)"),
    ("regexp_full_match", 2, "regexp_like($1, '^(?:' || $2 || ')$')"),
    ("explode", 1, "unnest($1)"),

    ("if iff iif", 3, "CASE WHEN $1 THEN $2 ELSE $3 END"),
    ("zeroifnull", 1, "coalesce($1, 0)"),
    ("mod", 2, "$1 % $2"),
    ("sign", 1, "CAST(signum($1) AS BIGINT)"),
    ("ceiling", 1, "ceil($1)"),
    ("safe_divide try_divide", 2, "CAST($1 AS DOUBLE) / nullif($2, 0)"),
    ("isinf", 1, "abs($1) = CAST('inf' AS DOUBLE)"),
    ("isfinite", 1, "abs($1) < CAST('inf' AS DOUBLE)"),

    ("count_if countif", 1, "sum(CAST(CAST($1 AS BOOLEAN) AS BIGINT))"),
    // Ties are settled by the value, so that a refresh and a rebuild agree.
    ("arg_max argmax max_by", 2, "first_value($1 ORDER BY $2 DESC, $1 DESC) FILTER (WHERE $1 IS NOT NULL AND $2 IS NOT NULL)"),
    ("arg_min argmin min_by", 2, "first_value($1 ORDER BY $2, $1) FILTER (WHERE $1 IS NOT NULL AND $2 IS NOT NULL)"),
    ("mode", 1, "list_mode(array_agg($1))"),
    ("quantile_disc quantile", 2, "quantile_disc($1, $2)"),
    ("percentile", 2, "quantile_cont($1, $2)"),
    ("first", 1, "first_value($1)"),
    ("last", 1, "last_value($1)"),
    ("list", 1, "array_agg($1)"),
    ("collect_list", 1, "coalesce(array_agg($1) FILTER (WHERE $1 IS NOT NULL), [])"),
    ("collect_set", 1, "coalesce(array_sort(array_agg(DISTINCT $1) FILTER (WHERE $1 IS NOT NULL)), [])"),
    ("string_agg listagg group_concat", 1, "string_agg($1, ',')"),
    ("listagg group_concat", 2, "string_agg($1, $2)"),
    ("variance", 1, "var_samp($1)"),
    ("every", 1, "bool_and($1)"),
    ("approx_count_distinct", 1, "approx_distinct($1)"),
];

/// In place of those above under `OVER`, where an aggregate can have no `ORDER BY`, and not all can slide.
#[rustfmt::skip]
pub(super) const WINDOW_MACROS: &[(&str, usize, &str)] = &[
    ("arg_max argmax max_by", 2, "get_field(max(struct($2, $1)) FILTER (WHERE $1 IS NOT NULL AND $2 IS NOT NULL), 'c1')"),
    ("arg_min argmin min_by", 2, "get_field(min(struct($2, $1)) FILTER (WHERE $1 IS NOT NULL AND $2 IS NOT NULL), 'c1')"),
    ("quantile_disc quantile", 2, "array_element(array_sort(array_agg($1) FILTER (WHERE $1 IS NOT NULL)), greatest(count($1) - CAST(floor(count($1) - count($1) * $2) AS BIGINT), 1))"),
    ("bool_or", 1, "max(CAST($1 AS BOOLEAN))"),
    ("bool_and every", 1, "min(CAST($1 AS BOOLEAN))"),
];

pub(super) const WITHOUT_A_LAMBDA: &str =
    "unnest(list), and array_agg(value ORDER BY position) to gather the results";

/// Functions of other dialects that we lack, and what to write.
#[rustfmt::skip]
pub(super) const ALTERNATIVES: &[(&str, &str)] = &[
    ("age months_between timestampdiff", "date_sub('month', start, end) for whole units, or date_diff for boundaries crossed"),
    ("epoch_ms", "to_timestamp_millis(number), or epoch(timestamp) * 1000"),
    ("convert_timezone", "timestamp AT TIME ZONE 'Europe/Madrid'"),
    ("format printf format_string format_number", "concat(...), with round() and lpad()"),
    ("regexp_substr", "regexp_extract(text, pattern)"),
    ("to_number try_to_number", "parse_number(text, '.'), or TRY_CAST(text AS DOUBLE)"),
    ("from_json parse_json json_transform json_value json_extract_path json_extract_path_text json", "text ->> '$.path', and CAST the result"),
    ("json_valid", "text -> '$' IS NOT NULL"),
    ("posexplode generate_subscripts", "CROSS JOIN unnest(list) WITH ORDINALITY AS t(value, position)"),
    ("list_transform list_filter transform filter", WITHOUT_A_LAMBDA),
    ("columns", "* EXCLUDE (...), or list the columns"),
    ("hash xxhash64", "md5(text)"),
    ("isnull", "value IS NULL, or coalesce(value, other)"),
    ("product", "exp(sum(ln(value)))"),
];

pub(super) fn has_name(names: &str, name: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

/// Whether DataFusion has no function of this name, and so no heading for it that a reader could rely on.
pub(super) fn is_only_a_macro(name: &str) -> bool {
    !["from_unixtime", "string_agg"].contains(&name)
        && MACROS.iter().any(|(names, ..)| has_name(names, name))
}
