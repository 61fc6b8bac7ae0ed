/* lakewright
unique_key = ["customer_id"]
*/
SELECT customer_id, region, name FROM source.customers
