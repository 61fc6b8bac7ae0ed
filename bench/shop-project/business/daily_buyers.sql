SELECT order_date, median(amount::DOUBLE) AS usual_amount, count(DISTINCT customer_id) AS buyers FROM common.orders GROUP BY 1
