-- What DataFusion alone gets wrong or cannot run, under the name of the code that sees to it.

-- grammar
SELECT id FROM s WHERE paid IS DISTINCT FROM true AND id > 5
=>
SELECT id FROM t WHERE id > 2 AND k IS NOT DISTINCT FROM 'c' OR k = 'a'
=> 1; 3

SELECT 1_000 + n FROM s WHERE n = 5
=> 1005

-- session: enable_subquery_sort_elimination
SELECT n FROM (SELECT n FROM s ORDER BY n) LIMIT 1
=> 5

-- syntax/clauses
FROM a
=> 2,two; 4,four
SELECT id FROM s TABLESAMPLE (10 PERCENT)
=> line 1: TABLESAMPLE is not supported
SELECT id FROM s PREWHERE id = 2
=> line 1: Use WHERE
SELECT r, sum(n) FROM s GROUP BY r WITH ROLLUP
=> north,30; null,35; south,5
SELECT n FROM s ORDER BY n OFFSET 1 ROW FETCH FIRST 1 ROW ONLY
=> 10

SELECT DISTINCT ON (1) r FROM s
=> north; south

-- syntax/windows
SELECT n, sum(n) OVER (w ORDER BY n) FROM s WINDOW w AS (PARTITION BY r)
=> 10,10; 20,30; 5,5
SELECT n, lag(nullif(x, 0) IGNORE NULLS) OVER (ORDER BY n DESC), last_value(abs(nullif(id, 1)) IGNORE NULLS) OVER (ORDER BY n) FROM s
=> 10,null,2; 20,null,2; 5,1.5,2

-- syntax/calls
SELECT abs(sum(n)) FILTER (WHERE paid) FROM s
=> line 1: Put that on the aggregate

SELECT count(DISTINCT *) FROM s
=> line 1: SELECT DISTINCT
SELECT n - lag(n, 1, n) OVER (ORDER BY n) FROM s
=> 0; 10; 5

-- syntax/similar
SELECT r FROM s WHERE r SIMILAR TO 's%'
=> south
SELECT count(*) FROM s WHERE r SIMILAR TO 'o(u|r)'
=> 0
SELECT r || '%' LIKE 'so%h!%' ESCAPE '!' FROM s WHERE id = 2
=> true

-- syntax/expressions
SELECT k FROM t WHERE (id, k) NOT IN ((1, 'a'), (7, 'b'))
=> c
SELECT CAST(ts AT TIME ZONE 'America/New_York' AS TEXT) FROM s WHERE n = 10
=> 2024-02-29T21:30:15
SELECT (array_agg(n ORDER BY x))[1], (array_agg(n ORDER BY d))[1] FROM s
=> 20,10
SELECT min(CAST(x AS BIGINT)) AS whole, min(x) AS least FROM s WHERE x > 0
=> 1,1.5

-- names/using
SELECT * FROM t LEFT JOIN a USING (id)
=> 1,a,null; 3,c,null; null,b,null
SELECT id, word FROM s RIGHT JOIN a USING (id)
=> 2,two; 4,four
SELECT id, count(*) FROM s FULL JOIN t USING (id) FULL JOIN a USING (id) WHERE id > 1 GROUP BY id ORDER BY id
=> 2,1; 3,1; 4,1
SELECT * EXCLUDE (k) FROM t NATURAL FULL JOIN a
=> 1,null; 2,two; 3,null; 4,four; null,null

-- names/aliases
SELECT n + 1 AS m, m * 2 AS twice FROM s WHERE twice > 20
=> 11,22; 21,42

-- names/pivot
SELECT * FROM (SELECT id, r, n FROM s) PIVOT (sum(n) FOR r IN ('north', 'south'))
=> 1,30,null; 2,null,5

-- formats
SELECT to_char(ts, 'YYYY-MM'), to_char(ts, 'Dy DD Mon HH24:MI:SS'), date_format(ts, 'yyyy-MM-dd HH:mm') FROM s WHERE n = 10
=> 2024-03,Fri 01 Mar 02:30:15,2024-03-01 02:30
SELECT to_char(ts, 'Month') FROM s
=> line 1: Write it with % codes

-- rewrites/calls
SELECT length([id, n]) FROM s WHERE id = 2
=> 2

SELECT round(price, 1) > price FROM (SELECT CAST(n / 7.0 AS DECIMAL(9, 2)) AS price FROM s)
=> false; false; true
SELECT extract(hour FROM ts - d), extract(minute FROM ts - d), extract(day FROM ts - d) FROM s WHERE n = 10
=> 2,30,30

-- rewrites/comparisons
SELECT ts - d > INTERVAL '1 day', ts - d BETWEEN INTERVAL '1 month' AND INTERVAL '31 days' FROM s WHERE n = 10
=> true,true
SELECT 1 / x > CAST(n AS DECIMAL(9, 2)) FROM s
=> false; false; true
SELECT n FROM s WHERE CAST(CAST(x AS DECIMAL(9, 2)) AS BIGINT) = 1
=> 10
SELECT k FROM t WHERE id IN (1, 3) AND id NOT IN (1, NULL)
=>
SELECT k FROM t WHERE NOT (id IN (1, 2) AND id IN (3, 4))
=> a; c
SELECT csv ~ '.*' FROM doc
=> null; true

-- rewrites/set_operations
SELECT id FROM s EXCEPT ALL SELECT id FROM t
=> 1; 2
SELECT id FROM s INTERSECT ALL SELECT id FROM t
=> 1

-- rewrites/subqueries
SELECT id FROM s WHERE id = 9 OR id NOT IN (SELECT id FROM t)
=>
SELECT k FROM t WHERE (id IN (SELECT id FROM a)) IS NULL
=> b
SELECT n FROM s WHERE (id, 'a') IN (SELECT id, k FROM t)
=> 10; 20

-- rewrites/correlation
SELECT id FROM a WHERE 0 IN (SELECT count(*) FROM s WHERE s.id = a.id)
=> 4
SELECT id FROM a WHERE EXISTS (SELECT 1 FROM s WHERE s.id = a.id HAVING count(*) = 0)
=> 4
SELECT id FROM a
WHERE EXISTS (SELECT 1 FROM s WHERE s.id = a.id LIMIT 1 OFFSET 1)
=> line 2: Write a JOIN

SELECT id, (SELECT r FROM s WHERE s.id = a.id), (SELECT n FROM s WHERE s.id = a.id - 1 ORDER BY x LIMIT 1) AS least FROM a
=> 2,south,20; 4,null,null

-- rewrites/marks
SELECT id, EXISTS (SELECT 1 FROM s WHERE s.id = a.id), id IN (SELECT id FROM t) FROM a
=> 2,true,null; 4,false,null

-- rewrites/lateral
SELECT id, part FROM doc CROSS JOIN unnest(string_to_array(csv, ',')) AS u(part)
=> 1,a; 1,b

-- rewrites/totals
SELECT count(*) FROM s HAVING (SELECT max(id) FROM t) > 9
=>
SELECT * FROM (SELECT r, count(*) FROM s GROUP BY ROLLUP (r)) WHERE (SELECT max(id) FROM t) > 9
=>

-- rewrites/intervals
SELECT d + n * INTERVAL '1 day' FROM s WHERE n = 10
=> 2024-02-10
SELECT d + INTERVAL '36 hours' FROM s WHERE n = 10
=> 2024-02-01T12:00:00
SELECT rank() OVER (ORDER BY n) - rank() OVER (ORDER BY n DESC) FROM s
=> -2; 0; 2

-- rewrites/arithmetic
SELECT big + 1 FROM far
=> error: overflow
SELECT big * 2 FROM far
=> error: overflow
SELECT -(-big - 1) FROM far
=> error: overflow
SELECT n FROM s WHERE x / x > 100
=> 20
SELECT count(DISTINCT x * (n - 15) * 0) FROM s
=> 1

-- rewrites/microseconds
SELECT date_trunc('month', d), date_trunc('week', ts) FROM far
=> 9999-12-01T00:00:00,9999-12-27T00:00:00
SELECT ts > d, ts > now(), coalesce(d, ts), ts < TIMESTAMP '9999-12-31' FROM far
=> true,true,9999-12-31T00:00:00,false
SELECT to_char(ts, '%Y %z'), to_date(ts), to_unixtime(ts), to_local_time(ts), to_char(d, '%H') FROM far
=> 9999 +0000,9999-12-31,253402300799,9999-12-31T23:59:59,00
SELECT date_bin(INTERVAL '1 hour', ts) FROM far
=> 9999-12-31T23:00:00
SELECT to_timestamp(text), to_timestamp(text, '%Y-%m-%d') FROM far
=> 9999-12-31T00:00:00,9999-12-31T00:00:00
SELECT count(*) FROM far, generate_series(DATE '2024-01-01', DATE '2024-01-03', INTERVAL '1 day') WHERE value < ts
=> 3

-- functions/aggregates
SELECT min(v), max(v) FROM (SELECT CAST(column1 AS DOUBLE) AS v, 1 + 0 * random() AS g FROM (VALUES ('1'), ('NaN'), ('50'))) GROUP BY g
=> 1.0,NaN
SELECT r, max(-1 / (x * 0)) FROM s GROUP BY r
=> north,-inf; south,-inf
SELECT string_agg(r, '' ORDER BY n), string_agg(r, ',' ORDER BY x) FROM s
=> southnorthnorth,north,north,south

-- functions/nvl
SELECT ifnull(d, DATE '2000-01-01') + 1, nvl(n, 'none') FROM s WHERE n = 5
=> 2000-01-02,5

-- functions/sums
SELECT sum(big) FROM far, a
=> error: overflow
SELECT sum(big) FROM far, a GROUP BY d
=> error: overflow
SELECT sum(DISTINCT big - id), count(DISTINCT word) FROM far, a
=> error: overflow
SELECT sum(big) OVER (ORDER BY id ROWS 1 PRECEDING) FROM far, a
=> error: overflow

-- functions/frames
SELECT sum(1 / x) OVER (ORDER BY n DESC ROWS CURRENT ROW), avg(6 / x) OVER (ORDER BY n DESC ROWS 1 PRECEDING) FROM s
=> 0.25,2.75; 0.6666666666666666,inf; inf,inf

-- operators/padding
SELECT r, n, count(*) OVER (PARTITION BY r) FROM s WHERE r = 'north' GROUP BY CUBE (r, n)
=> north,10,3; north,20,3; north,null,3; null,10,3; null,20,3; null,null,3
SELECT flag FROM s LEFT JOIN (SELECT DISTINCT id, 1 AS flag FROM t) AS l USING (id) ORDER BY flag DESC LIMIT 1
=> null
