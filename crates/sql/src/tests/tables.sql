CREATE TABLE s AS SELECT * FROM (VALUES
    (1, 'north', true, 10, CAST(1.5 AS DOUBLE), DATE '2024-01-31', CAST('2024-03-01 02:30:15' AS TIMESTAMP(6) WITH TIME ZONE)),
    (1, 'north', true, 20, 0, DATE '2024-02-29', NULL),
    (2, 'south', false, 5, 4, NULL, NULL)
) AS v(id, r, paid, n, x, d, ts);
CREATE TABLE t AS SELECT * FROM (VALUES (1, 'a'), (NULL, 'b'), (3, 'c')) AS v(id, k);
CREATE TABLE a AS SELECT * FROM (VALUES (2, 'two'), (4, 'four')) AS v(id, word);
CREATE TABLE far AS SELECT * FROM (VALUES
    (DATE '9999-12-31', CAST('9999-12-31 23:59:59' AS TIMESTAMP(6) WITH TIME ZONE), 9223372036854775807, '9999-12-31')
) AS v(d, ts, big, text);
CREATE TABLE doc AS SELECT * FROM (VALUES
    (1, 'a,b', '{"name": "Ann", "age": 7, "tags": ["x", "y"], "home": {"a b": null, "city": "León"}}'),
    (2, NULL, '{}')
) AS v(id, csv, j);
