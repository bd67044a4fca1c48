-- Stores a value with no lease. Returns 1 if it did.
local key = KEYS[2]
local value = ARGV[4]
local ttl = ARGV[5]
local only_if_missing = ARGV[6] == '1'
local lifetime = tonumber(ARGV[7]) -- the longest that amend may keep it for

local refused = refusal()
if refused then return refused end
raise_fence()

if only_if_missing and not is_flushed(2) and look(key) == FOUND then return 0 end
void_renewals({key})
record_unleased()
redis.call('SET', key, value, 'PX', ttl)
if marker and tonumber(ttl) < lifetime then
  redis.call('SET', spare_time_of(key), lifetime - ttl, 'PX', ttl)
elseif marker then
  redis.call('DEL', spare_time_of(key))
end
mark_fresh(2)
announce('keys', key) -- an L1 may have the value that this replaces
return 1
