SELECT order_id, order_date, amount FROM common.orders
QUALIFY 3 >= row_number() OVER (PARTITION BY order_date ORDER BY amount DESC, order_id)
