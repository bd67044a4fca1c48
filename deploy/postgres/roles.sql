-- The least rights of each part of Stoker. Run it as a superuser, before the services first start:
--   psql -d shop -v schema=stoker -v tables='events, tickets' -f roles.sql
-- Then give each role a password, and run grants.sql once `admin serve` has made its tables.

CREATE ROLE stoker_admin LOGIN REPLICATION IN ROLE pg_signal_backend; -- to drop a slot that is in use
CREATE ROLE stoker_invalidator LOGIN REPLICATION;
CREATE ROLE stoker_worker LOGIN;
CREATE ROLE stoker_reader LOGIN; -- the proxy; grant it to your applications' roles too

CREATE SCHEMA :schema AUTHORIZATION stoker_admin;

-- Made here, it needs none of Stoker's roles to own a table. Keep it to just the tables of stoker.yaml.
CREATE PUBLICATION :schema FOR TABLE :tables;
ALTER PUBLICATION :schema OWNER TO stoker_admin;

GRANT SELECT ON :tables TO stoker_admin, stoker_invalidator, stoker_worker, stoker_reader;
