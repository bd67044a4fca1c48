-- Restores each key that is missing. It needs no permit, since no client can use a key while its range is parked.
local FIRST_ENTRY = 4 -- from here on, ARGV has the dump and the time to live of each key, or 0 for none

local refused = refusal()
if refused then return refused end
raise_fence()
record_unleased()

for i = 2, #KEYS do
  local entry = FIRST_ENTRY + 2 * (i - 2)
  if redis.call('EXISTS', KEYS[i]) == 0 then redis.call('RESTORE', KEYS[i], ARGV[entry + 1], ARGV[entry]) end
end
return 1
