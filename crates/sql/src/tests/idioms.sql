-- SQL as it is written for DuckDB, Spark, PostgreSQL and dbt.

-- Dates
SELECT year(d), quarter(d), month(d), week(d), day(d), dayofweek(d), isodow(d), dayofyear(d), yearweek(d) FROM s WHERE n = 10
=> 2024,1,1,5,31,3,3,31,202405
SELECT hour(ts), minute(ts), second(ts), date(ts), dayname(ts), monthname(ts), epoch(ts) FROM s WHERE n = 10
=> 2,30,15,2024-03-01,Friday,March,1709260215.0
SELECT last_day(d), last_day(ts) FROM far UNION ALL SELECT last_day(d), last_day(ts) FROM s WHERE n = 10
=> 2024-01-31,2024-03-31; 9999-12-31,9999-12-31
SELECT datediff('day', d, ts), date_diff('month', d, ts), date_sub('month', d, ts), datediff('week', d, ts), datediff('hour', ts, d) FROM s WHERE n = 10
=> 30,2,1,4,-722
SELECT datediff(ts, d), datediff(year, d, '2025-01-01'), dateadd(quarter, 1, d), dateadd('hour', n, d), add_months(d, 1), date_sub(d, 1) FROM s WHERE n = 10
=> 30,1,2024-04-30,2024-01-31T10:00:00,2024-02-29,2024-01-30
SELECT date_add(d, 1), date_add(ts, INTERVAL 1 MONTH), ts + INTERVAL (n) MINUTE, ts - INTERVAL '1 day' * 1.5, ts + INTERVAL '1 hour' / 4 FROM s WHERE n = 10
=> 2024-02-01,2024-04-01T02:30:15,2024-03-01T02:40:15,2024-02-28T14:30:15,2024-03-01T02:45:15
SELECT strftime(d, '%d/%m/%Y %H'), strftime('%H:%M:%S.%f', ts), strptime('03/2024', '%m/%Y'), try_strptime(r, '%Y') FROM s WHERE n = 10
=> 31/01/2024 00,02:30:15.000000,2024-03-01T00:00:00,null
SELECT strptime(r, '%Y') FROM s
=> error: use try_strptime
SELECT to_date('31.01.2024', 'DD.MM.YYYY'), to_timestamp('2024-01-31 10:00 +0100', '%Y-%m-%d %H:%M %z'), make_timestamp(2024, 1, 31, 10, 5, 1.5)
=> 2024-01-31,2024-01-31T09:00:00,2024-01-31T10:05:01.500
SELECT time_bucket(INTERVAL '15 minutes', ts), time_bucket(INTERVAL '1 week', d), time_bucket(INTERVAL '3 months', ts) FROM s WHERE n = 10
=> 2024-03-01T02:30:00,2024-01-29,2024-01-01T00:00:00
SELECT hour(ts AT TIME ZONE 'Europe/Madrid'), hour(ts AT TIME ZONE 'UTC' AT TIME ZONE 'Europe/Madrid'), to_local_time(ts AT TIME ZONE 'Asia/Tokyo') FROM s WHERE n = 10
=> 3,3,2024-03-01T11:30:15
SELECT TIMESTAMP '2024-03-31 02:30' AT TIME ZONE 'Europe/Madrid', timezone('Europe/Madrid', TIMESTAMP '2024-10-27 02:30')
=> 2024-03-31T01:30:00,2024-10-27T01:30:00
SELECT date_trunc('quarter', ts), count(*) FROM (SELECT ts FROM far UNION ALL SELECT d FROM far) GROUP BY ROLLUP (date_trunc('quarter', ts))
=> 9999-10-01T00:00:00,2; null,2
SELECT * FROM (VALUES (TIMESTAMP '9999-12-31'), (NULL))
=> 9999-12-31T00:00:00; null
WITH RECURSIVE days(d, n) AS (SELECT TIMESTAMP '2024-01-01', 1 UNION ALL SELECT d + INTERVAL '1 day', n + 1 FROM days WHERE n < 2) SELECT * FROM days
=> 2024-01-01T00:00:00,1; 2024-01-02T00:00:00,2
SELECT count(*) FROM (SELECT min(d) AS lo, max(d) AS hi FROM s) CROSS JOIN unnest(generate_series(lo, hi, INTERVAL '1 day')) AS spine(day)
=> 30

-- Text
SELECT regexp_extract(r, 'o(.)'), regexp_extract(r, 'o(.)', 1), regexp_extract(r, 'x'), len(r), regexp_matches(r, 'ou'), regexp_full_match(r, 'ou') FROM s WHERE id = 2
=> ou,u,,5,true,false
SELECT split(csv, ',')[2], len(split(csv, ',')), split('', ','), split(csv, ''), regexp_split_to_array('a1b', '\d'), len([]) FROM doc WHERE id = 1
=> b,2,[],[a, ,, b],[a, b],0
SELECT r RLIKE '^s', r NOT SIMILAR TO '[n%]orth.', locate('u', r) FROM s WHERE id = 2
=> true,true,3

-- JSON
SELECT j ->> 'name', j -> 'name', j -> 'home' ->> 'city', j ->> '$.tags[1]', CAST(j ->> 'age' AS INT) + 1 FROM doc WHERE j ->> 'name' = 'Ann'
=> Ann,"Ann",León,y,8
SELECT json_extract_string(j, '$.home.city'), json_extract(j, '$.home."a b"'), json_extract_string(j, '/tags/0'), json_array_length(j, '$.tags'), json_exists(j, '$.age') FROM doc
=> León,null,x,2,true; null,null,null,null,false
SELECT get_json_object(j, '$.tags[#-1]'), json_keys(j), json_get_int(j, 'age'), j::json ->> 'name' || '!' FROM doc WHERE id = 1
=> y,[name, age, tags, home],7,Ann!
SELECT tag ->> '$' FROM doc, unnest(json_get_array(j, 'tags')) AS tag
=> x; y
SELECT item ->> 'sku', pair['n'] FROM s CROSS JOIN unnest(['{"sku": ' || n || '}']) AS t(item) CROSS JOIN unnest([{'n': id}]) AS u(pair)
=> 10,1; 20,1; 5,2

-- Numbers and conditions
SELECT if(paid, 'y', 'n'), mod(n, 3), n // 4, n / 3, sign(-x), isinf(1 / x), isfinite(x / x) FROM s WHERE n = 20
=> y,2,5,6,0,true,false

-- Aggregates
SELECT count_if(paid), arg_max(r, n), arg_min(n, d), max_by(n, x), mode(r), quantile_disc(n, 0.5), listagg(r, '+' ORDER BY n), list(n ORDER BY n DESC) FROM s
=> 2,north,10,5,north,10,south+north+north,[20, 10, 5]
SELECT r, count_if(n > 5) FILTER (WHERE n < 20), mode() WITHIN GROUP (ORDER BY n), percentile_disc(1) WITHIN GROUP (ORDER BY n), mode(d) FROM s GROUP BY r
=> north,1,10,20,2024-01-31; south,0,5,5,null
SELECT count_if(paid), arg_max(r, n), mode(r), quantile_disc(n, 0.5) FROM s WHERE n < 0
=> null,null,null,null
SELECT n, arg_max(n, x) OVER (PARTITION BY r), count_if(paid) OVER (ORDER BY n), mode(r) OVER () FROM s
=> 10,10,1,north; 20,10,2,north; 5,5,0,north
SELECT listagg(k, '') WITHIN GROUP (ORDER BY k DESC), collect_set(id) FROM t
=> cba,[1, 3]
SELECT round(stddev(x) OVER (ORDER BY n ROWS 1 PRECEDING), 3), var_pop(x) OVER (ORDER BY n ROWS 1 PRECEDING) FROM s
=> 1.061,0.5625; 1.768,1.5625; null,0.0

-- Names
SELECT r, sum(n) AS total, total / count(*) AS mean, rank() OVER (ORDER BY total) FROM s GROUP BY r
=> north,30,15,2; south,5,5,1
SELECT n * 100 AS n, n + 1 AS next FROM s WHERE n = 5
=> 500,6
SELECT n - 2 AS less, (SELECT count(*) FROM t WHERE t.id = less) FROM s
=> 18,0; 3,1; 8,0
SELECT (SELECT max(n) AS place FROM s WHERE r = place) FROM (SELECT 'south' AS place FROM a) AS o
=> 5; 5
SELECT id FROM t FULL JOIN a USING (id) WHERE EXISTS (SELECT 1 FROM s WHERE id = 2) AND id IN (SELECT id FROM s) ORDER BY -id
=> 1; 2
WITH l AS (SELECT id FROM t) SELECT l.id AS l, id, a.id AS a, word FROM l RIGHT JOIN a USING (id) JOIN (SELECT 4 AS id) USING (id)
=> null,4,4,four
SELECT name FROM (SELECT * REPLACE (upper(word) AS word) RENAME (word AS name) FROM a)
=> FOUR; TWO

-- Tables
SELECT id, part, place FROM doc LEFT JOIN unnest(split(csv, ',')) WITH ORDINALITY AS u(part, place) ON true
=> 1,a,1; 1,b,2; 2,null,null
SELECT id, part FROM doc LATERAL VIEW explode(split(csv, ',')) u AS part WHERE part > 'a'
=> 1,b
SELECT doc.id, u.id, twice FROM doc JOIN LATERAL unnest([5, id]) AS u(id) ON u.id > 1, LATERAL (SELECT u.id * 2 AS twice) AS l
=> 1,5,10; 2,2,4; 2,5,10
SELECT north_total, other_rows FROM (SELECT r, n FROM s) PIVOT (sum(n) AS total, count(*) AS rows FOR r IN ('north', 'west' AS other))
=> 30,0
SELECT * FROM (SELECT k, id, id * 10 AS tens FROM t) UNPIVOT (value FOR name IN (id, tens)) WHERE k < 'c'
=> a,id,1; a,tens,10
SELECT count(*) FROM t UNPIVOT INCLUDE NULLS (value FOR name IN (id))
=> 3
SELECT word FROM a SEMI JOIN s USING (id) UNION ALL SELECT k FROM t ANTI JOIN s ON s.id = t.id
=> b; c; two
SELECT TOP 1 n FROM s ORDER BY n DESC
=> 20
SELECT r, n FROM s ORDER BY ALL DESC LIMIT 1
=> south,5
SELECT n FROM s WINDOW w AS (PARTITION BY r ORDER BY n DESC) QUALIFY row_number() OVER w = 1
=> 20; 5

-- Subqueries
SELECT id, id NOT IN (SELECT id FROM t WHERE k <> 'b'), id > ALL (SELECT id FROM s), id < ANY (SELECT id FROM t), id NOT IN (SELECT id FROM t WHERE false) AS vacuous FROM t
=> 1,false,false,true,true; 3,false,true,null,true; null,null,null,null,true
SELECT k FROM t WHERE (id, k) NOT IN (SELECT id, 'a' FROM s)
=> b; c
SELECT k FROM t AS o WHERE id NOT IN (SELECT id FROM t WHERE t.k > o.k)
=> c
SELECT count_if(id IN (SELECT id FROM a)), sum(CASE WHEN EXISTS (SELECT 1 FROM t WHERE t.id = s.id) THEN n END) FROM s
=> 1,30
SELECT r FROM s GROUP BY r HAVING count(*) NOT IN (SELECT id FROM a)
=> south
SELECT sum(n) OVER (PARTITION BY id IN (SELECT id FROM a)) FROM s
=> 30; 30; 5
SELECT (SELECT n FROM s WHERE s.id = t.id) FROM t
=> error: found 2 rows
WITH m AS MATERIALIZED (FROM s), o AS NOT MATERIALIZED (FROM m) SELECT id || n, bool_or(paid) OVER (ORDER BY n ROWS 1 PRECEDING) FROM o
=> 110,true; 120,true; 25,false
SELECT lag(date_trunc('year', ts) IGNORE NULLS) OVER (ORDER BY ts) FROM s
=> 2024-01-01T00:00:00; 2024-01-01T00:00:00; null
SELECT r, count(*) FROM s GROUP BY ROLLUP (1)
=> north,2; null,3; south,1
SELECT r FROM s WHERE r = 'north' GROUP BY ROLLUP (r) ORDER BY r DESC LIMIT 1
=> null
