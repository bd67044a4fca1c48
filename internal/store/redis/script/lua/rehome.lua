-- Restores keys that a takeover carries. It needs no permit, since no client can use them meanwhile.
local FIRST_ENTRY = 5 -- from here on, ARGV has the dump and the time to live of each key, or 0 for none
local replaces = ARGV[4] == '1'

local refused = refusal()
if refused then return refused end
raise_fence()
record_unleased()

for i = 2, #KEYS do
  local entry = FIRST_ENTRY + 2 * (i - 2)
  if replaces or redis.call('EXISTS', KEYS[i]) == 0 then
    redis.call('RESTORE', KEYS[i], ARGV[entry + 1], ARGV[entry], 'REPLACE')
  end
end
return 1
