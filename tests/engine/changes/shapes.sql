-- Each model is a line `-- table strategy`, and its SQL. The strategy is one that some change must get, and only `full`
-- allows a rebuild. A part after `-- duckdb` is the same model for DuckDB. `{n}` is what an edit changes.

-- common.orders per_key
/* lakewright
unique_key = ["id"]
[checks]
positive = "amount > 0"
*/
SELECT id, customer, status, amount + {n} AS amount, placed, CAST(placed AS DATE) AS day, weight FROM source.orders
-- duckdb
SELECT id, customer, status, amount + {n} AS amount, placed, CAST(placed AS DATE) AS day, weight, partition_date FROM source.orders
WHERE amount + {n} > 0 QUALIFY row_number() OVER (PARTITION BY id ORDER BY partition_date DESC, _drop DESC, _line DESC) = 1
-- common.customers per_key
/* lakewright
unique_key = ["id"]
not_null = ["id"]
*/
SELECT id, region, tier + {n} AS tier FROM source.customers
-- duckdb
SELECT id, region, tier + {n} AS tier FROM source.customers
WHERE id IS NOT NULL QUALIFY row_number() OVER (PARTITION BY id ORDER BY partition_date DESC, _drop DESC, _line DESC) = 1
-- common.products per_key
/* lakewright
unique_key = ["code"]
*/
SELECT code, category FROM source.products
-- duckdb
SELECT code, category FROM source.products
QUALIFY row_number() OVER (PARTITION BY code ORDER BY partition_date DESC, _drop DESC, _line DESC) = 1
-- common.pairs per_key
/* lakewright
unique_key = ["product", "order_id"]
*/
SELECT order_id, product, qty FROM source.lines
-- duckdb
SELECT order_id, product, qty FROM source.lines
QUALIFY row_number() OVER (PARTITION BY order_id, product ORDER BY partition_date DESC, _drop DESC, _line DESC) = 1
-- common.moments per_key
/* lakewright
unique_key = ["placed", "amount"]
*/
SELECT placed, amount, id FROM source.orders
-- duckdb
SELECT placed, amount, id FROM source.orders
QUALIFY row_number() OVER (PARTITION BY placed, amount ORDER BY partition_date DESC, _drop DESC, _line DESC) = 1
-- common.qualified per_key
SELECT id, status FROM source.orders QUALIFY row_number() OVER (PARTITION BY id ORDER BY _drop DESC, _line DESC) = 1
-- common.tied per_key
SELECT id, customer, status FROM source.orders QUALIFY row_number() OVER (PARTITION BY id ORDER BY placed DESC) = 1
-- duckdb
SELECT id, customer, status FROM source.orders
QUALIFY row_number() OVER (PARTITION BY id ORDER BY placed DESC NULLS FIRST, _drop DESC, _line DESC) = 1
-- common.distinct_on per_key
SELECT DISTINCT ON (id) id, region FROM source.customers ORDER BY id, _drop DESC, _line DESC
-- common.lines per_drop
SELECT order_id, product, qty + {n} AS qty FROM source.lines WHERE qty > 0
-- common.sales per_key
SELECT l.order_id, o.day, o.status, o.customer, p.category, l.product, l.qty
FROM source.lines l JOIN common.orders o ON o.id = l.order_id LEFT JOIN common.products p ON p.code = l.product
-- common.checked_sales per_key
/* lakewright
[checks]
known = "category IS NOT NULL"
*/
SELECT l.order_id, l.qty, p.category FROM common.lines l LEFT JOIN common.products p ON p.code = l.product
-- duckdb
SELECT l.order_id, l.qty, p.category FROM common.lines l JOIN common.products p ON p.code = l.product WHERE category IS NOT NULL
-- common.from_staging per_key
SELECT status, count(DISTINCT id) AS ids FROM staging.orders GROUP BY status

-- business.buyers per_key
SELECT day, count(DISTINCT customer) AS buyers, median(CAST(amount AS DOUBLE)) AS middle FROM common.orders GROUP BY day
-- business.totals per_key
SELECT customer, count(*) AS n, sum(amount) + {n} AS spent, min(day) AS first_day FROM common.orders WHERE status <> 'void' GROUP BY customer
-- business.joined_text per_key
SELECT customer, string_agg(status, ',' ORDER BY status) AS seen FROM common.orders GROUP BY customer
-- business.lists per_key
SELECT order_id, array_agg(qty ORDER BY qty) AS all_of_them FROM common.lines GROUP BY order_id
-- business.doubles per_key
SELECT status, sum(weight) AS total, avg(weight) AS mean FROM common.orders GROUP BY status
-- business.by_double per_key
SELECT weight, count(DISTINCT id) AS n FROM source.orders GROUP BY weight
-- business.by_decimal per_key
SELECT amount, count(*) AS n FROM common.orders GROUP BY amount
-- business.by_flag per_key
SELECT amount > 5 AS is_large, count(DISTINCT customer) AS n FROM common.orders GROUP BY 1
-- business.by_two per_key
SELECT customer, status, max(amount) AS most FROM common.orders GROUP BY customer, status
-- business.by_hidden_half per_key
SELECT customer, count(*) AS n FROM common.orders GROUP BY customer, status
-- business.by_month per_key
SELECT CAST(date_trunc('month', placed) AS DATE) AS month, count(DISTINCT status) AS n FROM common.orders GROUP BY 1
-- business.by_year per_key
SELECT year(day) AS y, category, count(DISTINCT qty) AS sizes FROM common.sales WHERE status <> 'void' GROUP BY 1, 2
-- business.by_cast per_key
SELECT CAST(placed AS DATE) AS day, median(id * 1.0) AS middle FROM source.orders GROUP BY 1
-- business.by_case per_key
SELECT CASE WHEN tier > 1 THEN 'high' ELSE region END AS band, count(*) AS n FROM common.customers GROUP BY 1
-- business.labelled per_key
SELECT 'order ' || order_id AS label, count(DISTINCT product) AS n FROM source.lines GROUP BY order_id
-- business.busy per_key
SELECT customer FROM common.orders GROUP BY customer HAVING count(*) > 1
-- business.checked_groups per_key
/* lakewright
[checks]
busy = "n > 1"
*/
SELECT day, status, count(*) AS n FROM common.orders GROUP BY day, status
-- duckdb
SELECT day, status, count(*) AS n FROM common.orders GROUP BY day, status HAVING n > 1
-- business.subtotals per_key
SELECT customer, status, count(*) AS n FROM common.orders GROUP BY customer, ROLLUP (status)
-- business.nested per_key
SELECT customer, max(n) AS most FROM (SELECT customer, day, count(*) AS n FROM common.orders GROUP BY 1, 2) GROUP BY customer
-- business.distinct_rows per_key
SELECT DISTINCT customer, status FROM source.orders
-- business.filtered_counts per_key
SELECT region, count(*) FILTER (WHERE tier > 1) AS high, bool_or(tier = 0) AS has_none FROM common.customers GROUP BY region

-- business.top_three per_key
SELECT day, id, amount FROM common.orders QUALIFY row_number() OVER (PARTITION BY day ORDER BY amount DESC, id NULLS LAST) <= 3
-- business.ranked per_key
SELECT id, rank() OVER (PARTITION BY customer ORDER BY amount) AS place FROM common.orders
-- business.running per_key
SELECT customer, id, sum(amount) OVER (PARTITION BY customer ORDER BY id NULLS LAST) AS so_far FROM common.orders
-- business.previous per_key
SELECT customer, id, lag(amount) OVER (PARTITION BY customer ORDER BY id NULLS LAST) AS before FROM common.orders
-- business.two_windows per_key
SELECT id, count(*) OVER (PARTITION BY customer) AS of_customer, max(amount) OVER (PARTITION BY status) AS of_status FROM common.orders
-- business.by_computed per_key
SELECT id, count(*) OVER (PARTITION BY id % 3) AS alike FROM common.orders
-- business.shares per_key
SELECT customer, status, count(*) * 1.0 / sum(count(*)) OVER (PARTITION BY customer) AS share FROM common.orders GROUP BY 1, 2
-- business.best_unselected per_key
SELECT id, amount FROM common.orders QUALIFY rank() OVER (PARTITION BY customer ORDER BY amount DESC) = 1
-- business.latest_inline per_key
WITH latest AS (SELECT id, status FROM source.orders QUALIFY row_number() OVER (PARTITION BY id ORDER BY partition_date DESC) = 1)
SELECT status, count(*) AS n FROM latest GROUP BY status
-- duckdb
WITH latest AS (SELECT id, status FROM source.orders QUALIFY row_number() OVER (PARTITION BY id ORDER BY partition_date DESC, _drop DESC, _line DESC) = 1)
SELECT status, count(*) AS n FROM latest GROUP BY status
-- business.first_inline per_key
SELECT region, count(*) AS n FROM (SELECT DISTINCT ON (id) region FROM source.customers ORDER BY id, tier NULLS LAST) GROUP BY region
-- duckdb
SELECT region, count(*) AS n FROM (SELECT DISTINCT ON (id) region FROM source.customers ORDER BY id, tier NULLS LAST, _drop, _line) GROUP BY region
-- business.latest_joined per_key
WITH c AS (SELECT id, region FROM source.customers QUALIFY row_number() OVER (PARTITION BY id ORDER BY _drop DESC, _line DESC) = 1)
SELECT o.id, c.region FROM common.orders o LEFT JOIN c ON c.id = o.customer

-- business.inner_join per_key
SELECT o.id, c.region FROM common.orders o JOIN common.customers c ON c.id = o.customer
-- business.lookup_first per_key
SELECT c.region, o.id, o.amount FROM common.customers c JOIN common.orders o ON c.id = o.customer
-- business.left_join per_key
SELECT o.id, c.region, c.tier FROM common.orders o LEFT JOIN common.customers c ON c.id = o.customer
-- business.right_join per_key
SELECT o.id, c.id AS customer FROM common.orders o RIGHT JOIN common.customers c ON c.id = o.customer
-- business.full_join per_key
SELECT o.id, o.status, c.region FROM common.orders o FULL JOIN common.customers c ON c.id = o.customer
-- business.full_using per_key
SELECT customer, spent, n2 FROM business.totals FULL JOIN (SELECT customer, count(DISTINCT qty) AS n2 FROM common.sales GROUP BY 1) USING (customer)
-- business.full_of_groups per_key
SELECT id, a.n, b.m FROM (SELECT id, count(DISTINCT status) AS n FROM source.orders GROUP BY id) a
FULL JOIN (SELECT order_id AS id, count(DISTINCT qty) AS m FROM source.lines GROUP BY 1) b USING (id)
-- business.only_padded per_key
SELECT c.region FROM source.orders o LEFT JOIN source.customers c ON c.id = o.customer GROUP BY c.region HAVING count(DISTINCT o.id) > 0
-- business.only_padded_key per_key
SELECT c.id, count(DISTINCT o.id) AS n FROM common.orders o LEFT JOIN common.customers c ON c.id = o.customer GROUP BY c.id
-- business.both_sides per_key
SELECT o.status, c.region, count(DISTINCT o.id) AS n FROM common.orders o LEFT JOIN common.customers c ON c.id = o.customer GROUP BY 1, 2
-- business.full_groups per_key
SELECT o.status, c.region, count(DISTINCT o.id) AS n FROM common.orders o FULL JOIN common.customers c ON c.id = o.customer GROUP BY 1, 2
-- business.coalesced per_key
SELECT coalesce(c.region, 'none') AS region, count(DISTINCT o.id) AS n FROM common.orders o LEFT JOIN common.customers c ON c.id = o.customer GROUP BY 1
-- business.with_condition per_key
SELECT c.region, count(DISTINCT o.id) AS n FROM common.orders o LEFT JOIN common.customers c ON c.id = o.customer AND o.amount > c.tier * 2 GROUP BY 1
-- business.many_to_many per_key
SELECT o.id, o.status, l.product FROM source.orders o JOIN source.lines l ON l.order_id = o.id
-- business.two_keys per_key
SELECT l.order_id, l.qty, p.qty AS latest FROM source.lines l JOIN common.pairs p ON p.order_id = l.order_id AND p.product = l.product
-- business.computed_key per_key
SELECT o.id, n.status FROM common.orders o JOIN common.orders n ON n.id = o.id + 1
-- business.nulls_match per_key
SELECT t.customer, o.id FROM business.totals t JOIN common.orders o ON o.customer IS NOT DISTINCT FROM t.customer
-- business.commas per_key
SELECT p.category, c.region, count(DISTINCT o.id) AS n FROM common.products p, common.customers c, common.lines l, common.orders o
WHERE p.code = l.product AND l.order_id = o.id AND o.customer = c.id GROUP BY 1, 2
-- business.self_join per_key
SELECT a.id, b.id AS other FROM common.orders a JOIN common.orders b ON a.customer = b.customer AND a.id < b.id
-- business.semi per_key
SELECT id, region FROM common.customers WHERE id IN (SELECT customer FROM common.orders WHERE amount > 4)
-- business.anti per_key
SELECT id, tier FROM common.customers c WHERE NOT EXISTS (SELECT 1 FROM common.orders o WHERE o.customer = c.id AND o.status = 'paid')
-- business.not_in_known per_key
SELECT id FROM common.orders WHERE customer NOT IN (SELECT coalesce(id, 0) FROM source.customers WHERE tier = 0 UNION ALL SELECT 99)
-- business.anti_by_null per_key
SELECT o.id FROM common.orders o LEFT JOIN common.lines l ON l.order_id = o.id WHERE l.order_id IS NULL
-- business.marked per_key
SELECT id, EXISTS (SELECT 1 FROM common.lines l WHERE l.order_id = o.id) AS has_lines FROM common.orders o
-- business.either per_key
SELECT id FROM common.orders o WHERE amount > 7 OR EXISTS (SELECT 1 FROM common.lines l WHERE l.order_id = o.id AND l.qty > 2)
-- business.correlated per_key
SELECT id, (SELECT count(*) FROM common.orders o WHERE o.customer = c.id) AS n FROM common.customers c
-- business.above_own_mean per_key
SELECT id FROM common.orders o WHERE amount >= (SELECT max(amount) FROM common.orders m WHERE m.customer = o.customer)
-- business.with_constants per_key
SELECT o.id, v.rate * o.amount AS taxed FROM common.orders o CROSS JOIN (VALUES (2), (3)) v(rate)
-- business.with_values per_key
SELECT v.word, count(DISTINCT o.id) AS n FROM (VALUES ('paid', 'good'), ('void', 'bad'), ('lost', 'rare')) v(status, word)
LEFT JOIN common.orders o USING (status) GROUP BY v.word

-- business.stacked per_key
SELECT id, 'order' AS kind FROM common.orders UNION ALL SELECT id, 'customer' FROM common.customers
-- business.stacked_groups per_key
SELECT id, count(DISTINCT kind) AS kinds FROM (SELECT id, 'o' AS kind FROM common.orders UNION ALL SELECT order_id, 'l' FROM source.lines UNION ALL SELECT 1, 'x') GROUP BY id
-- business.stacked_totals per_key
SELECT 'orders' AS what, count(DISTINCT id) AS n FROM common.orders UNION ALL SELECT 'products', count(DISTINCT code) FROM source.products
-- business.united per_key
SELECT customer FROM common.orders UNION SELECT id FROM common.customers
-- business.excepted per_key
SELECT id FROM common.customers EXCEPT SELECT customer FROM common.orders
-- business.intersected per_key
SELECT id FROM source.orders INTERSECT SELECT order_id FROM source.lines
-- business.copies per_key
SELECT order_id FROM source.lines EXCEPT ALL SELECT id FROM common.orders
-- business.read_twice per_key
WITH t AS (SELECT customer, sum(amount) AS spent FROM common.orders GROUP BY customer)
SELECT a.customer, a.spent, b.spent AS next FROM t a LEFT JOIN t b ON b.customer = a.customer + 1
-- business.unnested per_key
SELECT id, unnest(string_split(status, 'i')) AS part FROM common.orders
-- business.pivoted per_key
SELECT customer, count(*) FILTER (WHERE status = 'paid') AS paid, count(*) FILTER (WHERE status = 'void') AS void FROM common.orders GROUP BY customer
-- business.not_future per_key
SELECT id, status FROM common.orders WHERE day < current_date

-- business.grand_total partial_aggregates
SELECT count(*) AS n, sum(amount) AS total, max(weight) AS heaviest FROM common.orders
-- business.top_regions partial_aggregates
SELECT c.region, sum(o.amount) AS total FROM common.customers c JOIN common.orders o ON c.id = o.customer GROUP BY 1 ORDER BY 2 DESC, 1 NULLS LAST LIMIT 2
-- business.by_category partial_aggregates
SELECT category, sum(qty) AS units, min(qty) AS least FROM source.lines l LEFT JOIN common.products p ON p.code = l.product GROUP BY category
-- business.lookup_leads partial_aggregates
SELECT p.category, count(*) AS n FROM source.products p JOIN source.lines l ON p.code = l.product GROUP BY 1
-- business.over_lines partial_aggregates
SELECT product, avg(qty) AS mean FROM common.sales GROUP BY product
-- business.joined_totals partial_aggregates
SELECT id, a.n, b.m FROM (SELECT id, count(*) AS n FROM source.orders GROUP BY id) a
FULL JOIN (SELECT order_id AS id, sum(qty) AS m FROM source.lines GROUP BY 1) b USING (id)
-- business.daily per_partition
SELECT partition_date, median(qty * 1.0) AS middle, count(DISTINCT product) AS n FROM source.lines GROUP BY partition_date
-- business.over_daily per_key
SELECT n, count(*) AS days FROM business.daily GROUP BY n
-- business.upserted_daily per_key
SELECT partition_date, sum(amount) AS total FROM common.orders GROUP BY partition_date

-- business.limited full
SELECT id, amount FROM common.orders ORDER BY amount DESC, id NULLS LAST LIMIT 4
-- business.all_buyers full
SELECT count(DISTINCT customer) AS n FROM common.orders
-- business.not_in full
SELECT id FROM common.orders WHERE customer NOT IN (SELECT id FROM source.customers WHERE tier = 0)
-- business.above_all full
SELECT id FROM common.orders WHERE amount > (SELECT min(amount) FROM common.orders)
-- business.ranges full
SELECT c.id, t.customer FROM common.customers c JOIN business.totals t ON t.n > c.tier + 1
-- business.over_rebuilt per_key
SELECT l.order_id, l.qty, t.amount FROM common.lines l LEFT JOIN business.limited t ON t.id = l.order_id

-- business.deep_1 per_key
SELECT c.region, count(*) AS customers, sum(t.spent) AS spent FROM business.totals t JOIN common.customers c ON c.id = t.customer GROUP BY 1
-- business.deep_2 per_key
SELECT j.id, d.spent FROM business.inner_join j JOIN business.deep_1 d USING (region)
-- business.deep_3 per_key
SELECT spent, count(*) AS n FROM business.deep_2 GROUP BY spent
-- business.deep_4 per_key
SELECT n, max(spent) AS most FROM business.deep_3 GROUP BY n
