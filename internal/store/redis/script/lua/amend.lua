-- Gives a value another time to live, or removes it if that is 0. Replies as read does, for the value as it was.
local key = KEYS[2]
local ttl = tonumber(ARGV[4])

local refused = refusal()
if refused then return refused end
raise_fence()

local state, value = look(key)
if state == LEASED then redis.call('UNLINK', key) end -- its filler may be copying the value as it was
if state ~= FOUND or is_flushed(2) then return {MISSING, '', 0} end

local left = redis.call('PTTL', key)
local spare = marker and tonumber(redis.call('GET', spare_time_of(key))) or 0
-- Rule bounded-extension: EXPIRE keeps a value for no longer than its family's ttl from when it was stored. Without it: a
-- client sets an old value after the last clear; every read gives it more time; it is served for good.
ttl = math.min(ttl, left + spare)

if ttl <= 0 then
  redis.call('UNLINK', key)
else
  redis.call('PEXPIRE', key, ttl)
  if marker then redis.call('SET', spare_time_of(key), left + spare - ttl, 'PX', ttl) end
end
if ttl < left then announce('keys', key) end -- an L1 would keep it for longer
return {FOUND, value, left}
