-- SQL functions are followed. Others get a warning.

-- case: an SQL function
-- parts: id int4
SELECT o.total, public.name_of(o.customer_id) FROM orders o WHERE o.id = key.id
--> customers: SELECT orders.id FROM orders WHERE orders.customer_id = changed.id
--> orders: (id)

-- case: an SQL function in FROM
-- parts: id int4
SELECT found FROM public.items_of(key.id) found
--> items: (order_id)
--> it may give several rows

-- case: an argument that is not understood
-- parts: id int4
SELECT public.name_of(CASE WHEN o.id > 0 THEN o.customer_id END) FROM orders o WHERE o.id = key.id
--> customers: everything, since no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not
--> orders: (id)

-- case: an immutable function
-- parts: id int4
SELECT count(*) FROM orders o WHERE public.bucket(o.id) = key.id
--> orders: SELECT bucket(changed.id) AS id

-- case: PL/pgSQL
-- parts: id int4
SELECT public.rating(c.id) FROM customers c WHERE c.id = key.id
--> customers: (id)
--> warn of rating()

-- case: the clock
-- parts: id int4
SELECT count(*), random() FROM orders o WHERE o.customer_id = key.id AND o.placed < now() AND o.placed > CURRENT_DATE
--> orders: (customer_id)
--> warn of now()
--> warn of CURRENT_DATE
--> warn of random()

-- case: a whole row
-- parts: id int4
SELECT to_jsonb(o.*) FROM orders o WHERE o.id = key.id
--> orders: (id)
