-- Subqueries, grouping and set operations.

-- case: a count
-- parts: id int4
SELECT count(*) FROM orders WHERE customer_id = key.id
--> orders: (customer_id)

-- case: a correlated subquery
-- parts: id int4
SELECT c.name, (SELECT sum(o.total) FROM orders o WHERE o.customer_id = c.id) AS spent FROM customers c WHERE c.id = key.id
--> customers: (id)
--> orders: (customer_id)

-- case: EXISTS
-- parts: id int4
SELECT p.name FROM products p WHERE EXISTS (SELECT FROM items i WHERE i.product_id = p.id AND i.order_id = key.id)
--> items: (order_id)
--> products: SELECT items.order_id AS id FROM items WHERE items.product_id = changed.id
--> it may give several rows

-- case: NOT EXISTS binds only its inside
-- parts: id int4
SELECT p.name FROM products p WHERE NOT EXISTS (SELECT FROM items i WHERE i.product_id = p.id AND i.order_id = key.id)
--> items: (order_id)
--> products: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> it may give several rows

-- case: IN
-- parts: id int4
SELECT p.name FROM products p WHERE p.id IN (SELECT i.product_id FROM items i WHERE i.order_id = key.id)
--> items: (order_id)
--> products: SELECT items.order_id AS id FROM items WHERE items.product_id = changed.id
--> it may give several rows

-- case: IN with a row
-- parts: id int4
SELECT r.amount FROM refunds r WHERE (r.id, r.customer_id) IN (SELECT o.id, o.customer_id FROM orders o) AND r.customer_id = key.id
--> orders: (customer_id)
--> refunds: (customer_id)
--> it may give several rows

-- case: NOT IN binds nothing
-- parts: id int4
SELECT p.name FROM products p WHERE p.category_id = key.id AND p.id NOT IN (SELECT i.product_id FROM items i)
--> items: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> products: (category_id)
--> it may give several rows

-- case: equal to a subquery
-- parts: id int4
SELECT c.name FROM customers c WHERE c.id = (SELECT o.customer_id FROM orders o WHERE o.id = key.id)
--> customers: SELECT orders.id FROM orders WHERE orders.customer_id = changed.id
--> orders: (id)

-- case: a grouping column
-- parts: id int4
SELECT s.total FROM spending s WHERE s.customer_id = key.id
--> orders: (customer_id)

-- case: an aggregate is no grouping column
-- parts: id int4
SELECT s.customer_id FROM (SELECT o.customer_id, max(o.id) AS latest FROM orders o GROUP BY o.customer_id) s WHERE s.latest = key.id
--> orders: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> keys are grouped by ()
--> it may give several rows

-- case: ROLLUP
-- parts: id int4
SELECT s.total FROM (SELECT o.customer_id, sum(o.total) AS total FROM orders o GROUP BY ROLLUP (o.customer_id)) s WHERE s.customer_id = key.id
--> orders: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> keys are grouped by ()
--> it may give several rows

-- case: DISTINCT
-- parts: id int4
SELECT DISTINCT o.customer_id FROM orders o WHERE o.customer_id = key.id
--> orders: (customer_id)

-- case: a CTE
-- parts: id int4
WITH mine (number) AS (SELECT o.id FROM orders o WHERE o.customer_id = key.id)
SELECT sum(i.quantity) FROM mine JOIN items i ON i.order_id = mine.number
--> items: SELECT orders.customer_id AS id FROM orders WHERE orders.id = changed.order_id
--> orders: (customer_id)

-- case: each arm of a UNION
-- parts: id int4
SELECT u.total FROM (SELECT customer_id, total FROM orders UNION ALL SELECT customer_id, amount FROM refunds) u WHERE u.customer_id = key.id
--> orders: (customer_id)
--> refunds: (customer_id)
--> it may give several rows

-- case: a LIMIT outside the condition
-- parts: id int4
SELECT o.total FROM orders o WHERE o.customer_id = key.id ORDER BY o.placed DESC LIMIT 1
--> orders: (customer_id)

-- case: a LIMIT inside it
-- parts: id int4
SELECT t.total FROM (SELECT o.customer_id, o.total FROM orders o ORDER BY o.total DESC LIMIT 10) t WHERE t.customer_id = key.id
--> orders: everything, since a condition outside a LIMIT, a window, DISTINCT ON or recursion does not bind inside it
--> keys are grouped by ()
--> it may give several rows

-- case: a lateral subquery with a LIMIT
-- parts: id int4
SELECT c.name, l.total FROM customers c
LEFT JOIN LATERAL (SELECT o.total FROM orders o WHERE o.customer_id = c.id ORDER BY o.placed DESC LIMIT 1) l ON true WHERE c.id = key.id
--> customers: (id)
--> orders: (customer_id)

-- case: a window
-- parts: id int4
SELECT t.place FROM (SELECT o.id, rank() OVER (ORDER BY o.total) AS place FROM orders o) t WHERE t.id = key.id
--> orders: everything, since a condition outside a LIMIT, a window, DISTINCT ON or recursion does not bind inside it
--> keys are grouped by ()

-- case: DISTINCT ON
-- parts: id int4
SELECT t.total FROM (SELECT DISTINCT ON (o.customer_id) o.id, o.total FROM orders o) t WHERE t.id = key.id
--> orders: everything, since a condition outside a LIMIT, a window, DISTINCT ON or recursion does not bind inside it
--> keys are grouped by ()

-- case: recursion
-- parts: id int4
WITH RECURSIVE up AS (SELECT g.id, g.parent_id FROM categories g WHERE g.id = key.id
  UNION SELECT p.id, p.parent_id FROM categories p JOIN up ON p.id = up.parent_id)
SELECT up.id FROM up
--> categories: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> it may give several rows
