SELECT order_date, sum(amount) AS total, max(amount) AS highest, count(*) AS orders
FROM common.orders WHERE status != 'cancelled' GROUP BY 1
