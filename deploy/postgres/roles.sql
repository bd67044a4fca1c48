-- The least rights of each part of Stoker. Run it as a superuser, before the services first start:
--   psql -d shop -v schema=stoker -v tables='events, tickets' -f roles.sql
-- Then give each role a password, and run grants.sql once `admin serve` has made its tables.

\set ON_ERROR_STOP on
BEGIN;

DO $$ BEGIN
    IF to_regrole('stoker_admin') IS NULL THEN
        CREATE ROLE stoker_admin LOGIN REPLICATION IN ROLE pg_signal_backend; -- to drop a slot that is in use
        CREATE ROLE stoker_invalidator LOGIN REPLICATION;
        CREATE ROLE stoker_worker LOGIN;
        CREATE ROLE stoker_reader LOGIN; -- the proxy; grant it to your applications' roles too
    END IF;
END $$;

CREATE SCHEMA :schema AUTHORIZATION stoker_admin;

-- Made here, it needs none of Stoker's roles to own a table. Keep it to just the tables of stoker.yaml.
CREATE PUBLICATION :schema FOR TABLE :tables;
ALTER PUBLICATION :schema OWNER TO stoker_admin;

-- UPDATE fails on a published table that has no replica identity.
SET LOCAL stoker.publication = :'schema';
DO $$
DECLARE lacking text := (
    SELECT string_agg(c.oid::regclass::text, ', ')
    FROM pg_publication_tables t JOIN pg_class c ON c.oid = format('%I.%I', schemaname, tablename)::regclass
    WHERE pubname = current_setting('stoker.publication') AND relreplident <> 'f' AND NOT EXISTS (
        SELECT FROM pg_index WHERE indrelid = c.oid AND indimmediate AND indisvalid
            AND CASE relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END));
BEGIN
    IF lacking IS NOT NULL THEN
        RAISE 'no replica identity on %: add a primary key, or set REPLICA IDENTITY FULL. Nothing has changed.', lacking;
    END IF;
END $$;

GRANT SELECT ON :tables TO stoker_admin, stoker_invalidator, stoker_worker, stoker_reader;

COMMIT;
