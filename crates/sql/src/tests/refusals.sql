-- What is not supported. Each is refused before any row is read.

SELECT id,
  monht(d) FROM s
=> line 2: Did you mean month()?
SELECT id,
  months_between(d, d) FROM s
=> line 2: Use date_sub('month', start, end)
SELECT soundex(r) FROM s
=> line 1: The SQL page of the docs
SELECT year(d, 1) FROM s
=> line 1: year() takes 1 argument
SELECT id,
  amont FROM s
=> line 2: No field named amont
SELECT n,
  id FROM s, t
=> line 2: more than one table has a column `id`
SELECT id,
  sqrt(d) FROM s
=> line 2: CAST
SELECT id,
  regexp_extract(n, 'a') FROM s
=> line 2: regexp_extract() takes text
SELECT id,
  date_trunc('fortnight', ts) FROM s
=> line 2: 'fortnight' is no unit of time
SELECT id,
  date_part('era', ts) FROM s
=> line 2: era
SELECT id,
  ts AT TIME ZONE 'Mars/Olympus' FROM s
=> line 2: Give an IANA name
SELECT id,
  regexp_extract(r, 'a', 2) FROM s
=> line 2: no group 2
SELECT id
FROM s WHERE (
=> line 2: Expected
SELECT id
FROM {{ ref('s') }}
=> line 2: There is no Jinja
PIVOT s ON r USING sum(n)
=> line 1: Write FROM t PIVOT
SELECT *
FROM s PIVOT (sum(n) FOR r IN (ANY))
=> line 2: List the values
SELECT n FROM s ORDER BY n FETCH FIRST 1 ROW WITH TIES
=> line 1: Use QUALIFY
SELECT id,
  (SELECT max(y) FROM (VALUES (1)) AS v(y) WHERE y < a.id) FROM a
=> line 2: Write a JOIN
SELECT id,
  string_agg(r, ',') OVER (ORDER BY n ROWS 1 PRECEDING) FROM s
=> line 2: Start the frame at UNBOUNDED PRECEDING
SELECT *
FROM generate_series((SELECT min(n) FROM s), 10)
=> line 2: Use CROSS JOIN unnest(generate_series
SELECT random() AS dice, dice > 0.5 FROM s
=> line 1: Compute it in a WITH step first
SELECT r FROM s
WHERE r SIMILAR TO 's.*'
=> line 2: regexp_full_match
SELECT id,
  j ->> '$.tags[*]' FROM doc
=> line 2: json_get_array
SELECT r FROM s
ORDER BY r COLLATE nocase
=> line 2: lower(text)
SELECT * FROM s
  JOIN t USING (k)
=> line 2: exactly one column `k`
SELECT id FROM s WHERE (id, n, r) IN (SELECT id, k FROM t)
=> line 1: 2 columns
SELECT yearweek(yearweek(yearweek(yearweek(yearweek(yearweek(yearweek(yearweek(yearweek(yearweek(yearweek(yearweek(yearweek(yearweek(d)))))))))))))) FROM s
=> line 1: too large
SELECT id + 1 AS next,
  (SELECT count(*) FROM t WHERE t.id = next) FROM a
=> line 2: Compute it in a WITH step first
SELECT lag(n, id) OVER (ORDER BY n) FROM s
=> line 1: Literal
SELECT list_transform([n], v -> v + 1) FROM s
=> line 1: Use unnest(list)
SELECT count(*) FROM s GROUP BY ()
=> line 1: Leave out GROUP BY
