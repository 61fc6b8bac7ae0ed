/* lakewright
description = "One row for each listing and each price that it had, from snapshot to snapshot."
unique_key = ["id"]
snapshots = true
history = true
track = ["price"]
*/
-- A listing that was quarantined as an outlier keeps its last price. One that a snapshot lacks has a gap.
SELECT id, name, neighbourhood, CASE WHEN NOT price_imputed THEN price END AS price
FROM common.listings
