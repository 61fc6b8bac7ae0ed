/* lakewright
unique_key = ["order_id"]
checks.is_charged = "amount > 0"
*/
SELECT order_id, ordered_at, ordered_at::DATE AS order_date, customer_id, amount, status FROM source.orders
