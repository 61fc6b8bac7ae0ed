/* lakewright
description = "Each order as it is now."
unique_key = ["order_id"]
latest_by = ["updated_at"]
delete_when = "op = 'D'"

[checks]
# A deletion comes with nothing but its key.
is_charged = "op = 'D' OR amount > 0"
*/
SELECT order_id, customer_id, ordered_at, status, amount, op, updated_at
FROM source.orders
