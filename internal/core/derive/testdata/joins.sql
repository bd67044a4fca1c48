-- A rule in brackets has the columns of the changed row that are the parts. Any other is a lookup.

-- case: one table
-- parts: id int4
SELECT name FROM customers WHERE id = key.id
--> customers: (id)

-- case: a joined table has an id of its own
-- parts: id int4
SELECT o.total, c.name FROM orders o JOIN customers c ON c.id = o.customer_id WHERE o.id = key.id
--> customers: SELECT orders.id FROM orders WHERE orders.customer_id = changed.id
--> orders: (id)

-- case: a chain of joins
-- parts: id int4
SELECT p.name, g.name AS category
FROM orders o JOIN items i ON i.order_id = o.id JOIN products p ON p.id = i.product_id JOIN categories g ON g.id = p.category_id
WHERE o.id = key.id
--> categories: SELECT items.order_id AS id FROM products, items WHERE items.product_id = products.id AND products.category_id = changed.id
--> items: (order_id)
--> orders: (id)
--> products: SELECT items.order_id AS id FROM items WHERE items.product_id = changed.id
--> it may give several rows

-- case: a join in WHERE
-- parts: id int4
SELECT c.name FROM orders o, customers c WHERE c.id = o.customer_id AND key.id = o.id
--> customers: SELECT orders.id FROM orders WHERE orders.customer_id = changed.id
--> orders: (id)

-- case: USING
-- parts: id int4
SELECT o.total, r.amount FROM orders o JOIN refunds r USING (customer_id) WHERE o.customer_id = key.id
--> orders: (customer_id)
--> refunds: (customer_id)
--> it may give several rows

-- case: a join under an alias
-- parts: id int4
SELECT j.total FROM (orders o JOIN refunds r USING (customer_id)) j WHERE j.customer_id = key.id
--> orders: (customer_id)
--> refunds: (customer_id)
--> it may give several rows

-- case: a table joined to itself
-- parts: id int4
SELECT c.name, r.name AS referrer FROM customers c LEFT JOIN customers r ON r.id = c.referrer_id WHERE c.id = key.id
--> customers: (id)
--> customers: SELECT customers.id FROM customers WHERE customers.referrer_id = changed.id

-- case: a left join binds its nullable side
-- parts: id int4
SELECT c.name, o.total FROM customers c LEFT JOIN orders o ON o.customer_id = c.id WHERE c.id = key.id
--> customers: (id)
--> orders: (customer_id)
--> it may give several rows

-- case: the ON of a left join does not bind its other side
-- parts: id int4
SELECT c.name, o.total FROM customers c LEFT JOIN orders o ON o.customer_id = c.id AND c.id = key.id
--> customers: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> orders: (customer_id)
--> it may give several rows

-- case: a right join
-- parts: id int4
SELECT c.name, o.total FROM orders o RIGHT JOIN customers c ON o.customer_id = c.id WHERE c.id = key.id
--> customers: (id)
--> orders: (customer_id)
--> it may give several rows

-- case: the ON of a full join binds nothing
-- parts: id int4
SELECT c.name, o.total FROM customers c FULL JOIN orders o ON o.customer_id = c.id WHERE c.id = key.id
--> customers: (id)
--> orders: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> it may give several rows

-- case: a view
-- parts: id int4
SELECT v.total, v.name FROM order_names v WHERE v.id = key.id
--> customers: SELECT orders.id FROM orders WHERE orders.customer_id = changed.id
--> orders: (id)

-- case: a sample
-- parts: id int4
SELECT name FROM customers TABLESAMPLE SYSTEM (10) WHERE id = key.id
--> customers: everything, since it is read by TABLESAMPLE
--> keys are grouped by ()
--> it may give several rows
