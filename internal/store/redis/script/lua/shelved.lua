-- Returns the text of a client's script, or nil.
return redis.call('HGET', SHELF, ARGV[4])
