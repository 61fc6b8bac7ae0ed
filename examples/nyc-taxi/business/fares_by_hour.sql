/* lakewright
description = "Trips, fares and passengers by the hour of the pickup."

[columns]
avg_fare = "In dollars, before tips and tolls."
avg_distance = "In miles."

[[charts]]
title = "Average fare by hour"
kind = "line"
x = "pickup_hour"
y = "avg_fare"

[[charts]]
title = "Passengers by hour"
kind = "bar"
x = "pickup_hour"
y = "total_passengers"

[[charts]]
title = "Average distance by hour"
kind = "line"
x = "pickup_hour"
y = "avg_distance"
*/
-- Counts, sums and averages can be merged, so a new month costs only its own rows.
SELECT
    pickup_hour,
    count(*) AS trips,
    avg(fare_amount) AS avg_fare,
    avg(trip_distance) AS avg_distance,
    sum(passenger_count) AS total_passengers
FROM common.trips
GROUP BY pickup_hour
