-- Run it after `admin serve` has first started, and again after an upgrade:
--   psql -d shop -v schema=stoker -f grants.sql

\set ON_ERROR_STOP on
SET search_path = :schema;

GRANT USAGE ON SCHEMA :schema TO stoker_invalidator, stoker_worker, stoker_reader;
GRANT SELECT ON deployment, rings, configs TO stoker_invalidator, stoker_worker, stoker_reader;

GRANT SELECT, INSERT, UPDATE ON hot_keys, reports TO stoker_reader;

GRANT SELECT ON hot_keys TO stoker_worker;
GRANT SELECT, INSERT, UPDATE, DELETE ON jobs, chunks, claims, throttle TO stoker_worker;
GRANT UPDATE (only_row) ON deployment TO stoker_worker; -- to lock the row; that column cannot change

GRANT SELECT, INSERT, UPDATE ON capture, roles, reports, flushes TO stoker_invalidator;
GRANT UPDATE (generation) ON deployment TO stoker_invalidator; -- when it finds the database restored
GRANT SELECT, INSERT, DELETE ON answers TO stoker_invalidator;
