/* lakewright
unique_key = ["product_id"]
*/
SELECT category, product_id FROM source.products
