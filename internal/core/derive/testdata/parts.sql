-- Which parts a change tells, and when equal values are the same key.

-- case: two parts
-- parts: customer int4, id int4
SELECT o.total FROM orders o WHERE o.id = key.id AND o.customer_id = key.customer
--> orders: (customer_id, id)

-- case: a page
-- parts: id int4, page int4
SELECT p.name FROM products p WHERE p.category_id = key.id ORDER BY p.name LIMIT 20 OFFSET 20 * key.page
--> products: (category_id)
--> keys are grouped by (id)
--> it may give several rows

-- case: two tables that each have one part
-- parts: country text, product int4
SELECT count(*) FROM customers c JOIN orders o ON o.customer_id = c.id JOIN items i ON i.order_id = o.id
WHERE c.country = key.country AND i.product_id = key.product
--> customers: (country)
--> items: SELECT customers.country FROM orders, customers WHERE customers.id = orders.customer_id AND orders.id = changed.order_id
--> orders: SELECT customers.country FROM customers WHERE customers.id = changed.customer_id
--> keys are grouped by (country)

-- case: a search
-- parts: words text
SELECT p.name FROM products p WHERE p.name LIKE key.words
--> products: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> keys are grouped by ()
--> it may give several rows

-- case: no part
SELECT o.id FROM orders o ORDER BY o.total DESC LIMIT 10
--> orders: ()
--> it may give several rows

-- case: OR
-- parts: id int4
SELECT c.name FROM customers c WHERE c.id = key.id OR c.referrer_id = key.id
--> customers: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> keys are grouped by ()
--> it may give several rows

-- case: a range
-- parts: id int4
SELECT count(*) FROM orders o WHERE o.id >= key.id
--> orders: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> keys are grouped by ()

-- case: both sides in lower case
-- parts: email text
SELECT c.id FROM customers c WHERE lower(c.email) = lower(key.email)
--> customers: (email)
--> keys fold the case of email

-- case: only the column in lower case
-- parts: email text
SELECT c.id FROM customers c WHERE lower(c.email) = key.email
--> customers: SELECT lower(changed.email) AS email

-- case: a part that is also read as it is
-- parts: email text
SELECT c.id, key.email FROM customers c WHERE lower(c.email) = lower(key.email)
--> customers: everything, since keys cannot be folded to match lower() of a part, since the query also reads it as it is, or the locale folds in its own way
--> keys are grouped by ()

-- case: an expression of the row
-- parts: id int4
SELECT count(*) FROM orders o WHERE o.customer_id + 1 = key.id
--> orders: SELECT (changed.customer_id + 1) AS id

-- case: an expression of the part
-- parts: id int4
SELECT count(*) FROM orders o WHERE o.customer_id = key.id + 1
--> orders: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> keys are grouped by ()

-- case: a wider integer
-- parts: id int8
SELECT c.name FROM customers c WHERE c.id::int8 = key.id
--> customers: (id)

-- case: a number as text
-- parts: id text
SELECT c.name FROM customers c WHERE c.id::text = key.id
--> customers: SELECT (changed.id)::text AS id
--> it may give several rows

-- case: coalesce
-- parts: country text
SELECT count(*) FROM customers c WHERE coalesce(c.country, 'none') = key.country
--> customers: SELECT coalesce(changed.country, 'none') AS country

-- case: coalesce on a nullable side
-- parts: id int4
SELECT count(*) FROM orders o LEFT JOIN customers c ON c.id = o.customer_id WHERE coalesce(c.referrer_id, 0) = key.id
--> customers: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> orders: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> keys are grouped by ()

-- case: a generated column
-- parts: id int4
SELECT p.name FROM products p WHERE p.doubled = key.id
--> products: everything, since products.doubled is generated, and Postgres leaves such columns out of its changes
--> keys are grouped by ()
--> it may give several rows

-- case: a function of a column with its own collation
-- parts: code text
SELECT p.name FROM products p WHERE lower(p.code) = key.code
--> products: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> keys are grouped by ()
--> it may give several rows

-- case: a join on floating point
-- parts: id int4
SELECT count(*) FROM orders o JOIN orders same ON same.weight = o.weight WHERE o.id = key.id
--> orders: everything, since orders.weight has a type whose values cannot be spelled safely in a key

-- case: a field of a document
-- parts: id int4
SELECT count(*) FROM refunds r WHERE (r.details ->> 'order')::int4 = key.id
--> refunds: SELECT ((changed.details ->> 'order'))::int4 AS id

-- case: a document that stands for a group
-- parts: reason text
SELECT g.n FROM (SELECT r.details, count(*) AS n FROM refunds r GROUP BY r.details) g WHERE g.details ->> 'reason' = key.reason
--> refunds: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> keys are grouped by ()
--> it may give several rows
