SELECT year(order_date) AS year, category, sum(quantity) AS units FROM common.sales WHERE status != 'cancelled' GROUP BY 1, 2
