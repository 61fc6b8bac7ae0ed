/* lakewright
description = "Revenue by the region that the customer was in on the day of the order."

[[charts]]
title = "Revenue by region"
kind = "bar"
x = "region"
y = "revenue"
*/
-- The left join keeps the orders of customers whom no snapshot had then, under a null region.
SELECT
    customers.region,
    count(*) AS orders,
    sum(orders.amount) AS revenue
FROM common.orders
LEFT JOIN common.customers
    ON customers.customer_id = orders.customer_id
    AND customers.valid_from <= CAST(orders.ordered_at AS DATE)
    AND (customers.valid_to IS NULL OR CAST(orders.ordered_at AS DATE) < customers.valid_to)
WHERE orders.status <> 'cancelled'
GROUP BY customers.region
