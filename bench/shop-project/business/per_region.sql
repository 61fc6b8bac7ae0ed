SELECT region, sum(amount) AS total, count(*) AS orders
FROM common.orders JOIN common.customers USING (customer_id) WHERE status != 'cancelled' GROUP BY 1
