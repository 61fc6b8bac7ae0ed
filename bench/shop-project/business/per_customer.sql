SELECT customer_id, min(order_date) AS since, sum(amount) AS total, count(*) AS orders
FROM common.orders WHERE status != 'cancelled' GROUP BY 1
