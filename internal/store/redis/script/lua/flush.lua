-- Records the flush of a family, and tells the feed. Returns the number of keys that a scrub must walk through.
local family = ARGV[4]
local token = ARGV[5]

if not trusted then
  announce('untrusted', '')
  return untrusted()
end
raise_fence() -- from here on, no caller with an older definition of the family can fill

redis.call('HSET', marker, 'flush:' .. family, token)
-- Rule flush-empties-fresh: each flush empties the family's set of fresh keys. Without it: a family is flushed; a key is
-- filled again; the family is flushed a second time before the scrub; the key counts as fresh, and is never removed.
redis.call('UNLINK', fresh_keys_of(family))
-- Clients check their reads before they drop the family from L1, or that could take an old value in again.
announce('flushing', family)
announce('flush', family)
return redis.call('DBSIZE')
