-- Ends a family's flush, after a pass over all keys that began when the flush had this token.
local family = ARGV[4]
local token = ARGV[5]
if not trusted then return untrusted() end

-- Rule whole-pass: a flush ends only after a pass that began after it. Without it: a pass spares a fresh key; the
-- family is flushed again; the pass ends, and takes the record away; the key's value is served with no check.
if redis.call('HGET', marker, 'flush:' .. family) ~= token then return 0 end

redis.call('HDEL', marker, 'flush:' .. family)
redis.call('UNLINK', fresh_keys_of(family))
announce('scrubbed', family)
return 1
