-- The unit test reads this file by its lines, so each statement has one.
CREATE TABLE customers (id int4 PRIMARY KEY, name text, email text, referrer_id int4, country text);
CREATE UNIQUE INDEX ON customers (lower(email));
CREATE TABLE orders (id int4 PRIMARY KEY, customer_id int4, total numeric, placed timestamptz, weight float8);
CREATE TABLE items (id int8 PRIMARY KEY, order_id int4, product_id int4, quantity int4);
CREATE TABLE products (id int4 PRIMARY KEY, category_id int4, name text, code text COLLATE "C", doubled int4 GENERATED ALWAYS AS (id * 2) STORED);
CREATE TABLE categories (id int4 PRIMARY KEY, parent_id int4, name text);
CREATE TABLE refunds (id int4 PRIMARY KEY, customer_id int4, amount numeric, details jsonb);
CREATE VIEW order_names AS SELECT o.id, o.total, c.name FROM orders o JOIN customers c ON c.id = o.customer_id;
CREATE VIEW spending AS SELECT o.customer_id, sum(o.total) AS total FROM orders o GROUP BY o.customer_id;
CREATE FUNCTION name_of(wanted int4) RETURNS text STABLE RETURN (SELECT c.name FROM customers c WHERE c.id = wanted);
CREATE FUNCTION items_of(wanted int4) RETURNS SETOF int4 STABLE BEGIN ATOMIC SELECT i.product_id FROM items i WHERE i.order_id = $1; END;
CREATE FUNCTION bucket(n int4) RETURNS int4 IMMUTABLE RETURN n / 10;
CREATE FUNCTION rating(wanted int4) RETURNS int4 STABLE LANGUAGE plpgsql AS 'BEGIN RETURN 5; END';
