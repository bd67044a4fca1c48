-- Every table that a test changes has a row number n and a label. A label begins with the row's revision.
CREATE FUNCTION label(revision int, n int) RETURNS text LANGUAGE sql AS $$ SELECT 'rev' || revision || ' of ' || n $$;
CREATE VIEW forty AS SELECT n, label(0, n) FROM generate_series(1, 40) n;

CREATE TABLE events (n int PRIMARY KEY, label text);
CREATE TABLE settings (name text PRIMARY KEY, n int, label text);
CREATE TABLE seats (hall varchar(20), day date, n int, label text, PRIMARY KEY (hall, day));
CREATE TABLE readings (sensor uuid, at timestamptz, n int, label text, PRIMARY KEY (sensor, at));
CREATE TABLE tiers (price numeric(6, 2), open boolean, n int, label text, PRIMARY KEY (price, open));
CREATE TABLE orders (n bigint PRIMARY KEY, label text) PARTITION BY RANGE (n);
CREATE TABLE orders_low PARTITION OF orders FOR VALUES FROM (0) TO (3);
CREATE TABLE orders_high PARTITION OF orders DEFAULT;
CREATE TABLE films (id int PRIMARY KEY, actor int);
CREATE TABLE reviews (film_id int PRIMARY KEY, n int, label text);
CREATE TABLE actors (n int PRIMARY KEY, label text);
CREATE TABLE rates (n int PRIMARY KEY, label text);
CREATE TABLE arrivals (n int PRIMARY KEY, label text);
CREATE TABLE banners (n int PRIMARY KEY, label text);
CREATE TABLE blobs (n int PRIMARY KEY, data bytea);

INSERT INTO events SELECT * FROM forty;
INSERT INTO settings SELECT 'clé ' || n, * FROM forty;
INSERT INTO seats SELECT 'a:b', date '2023-12-31' + n, * FROM forty;
INSERT INTO readings SELECT ('abcdef00-0000-0000-0000-' || lpad(n::text, 12, '0'))::uuid, '2024-12-31 23:59:59+00', * FROM forty;
INSERT INTO tiers SELECT n + 0.5, true, * FROM forty;
INSERT INTO orders SELECT * FROM forty;
INSERT INTO films SELECT 100 + n, n FROM forty;
INSERT INTO reviews SELECT 100 + n, * FROM forty;
INSERT INTO actors SELECT * FROM forty;
INSERT INTO rates SELECT * FROM forty;
INSERT INTO banners SELECT * FROM forty;
INSERT INTO blobs VALUES (1, '\xff00');
