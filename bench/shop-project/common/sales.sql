SELECT line.order_id, line.product_id, line.quantity, orders.order_date, orders.status, products.category
FROM source.order_lines AS line
JOIN common.orders ON line.order_id = orders.order_id
LEFT JOIN common.products ON line.product_id = products.product_id
