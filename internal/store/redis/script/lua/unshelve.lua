-- Forgets all of the clients' scripts.
return redis.call('UNLINK', SHELF)
