/* lakewright
description = "One row for each customer and each stay in a region."
unique_key = ["customer_id"]
snapshots = true
history = true
# A new name or more points update the row, and make no version.
track = ["region"]

[checks]
has_region = "region IS NOT NULL"
*/
SELECT customer_id, name, region, points
FROM source.customers
