-- Restores each missing key whose permit is still valid. Returns 1 for each whose permit was.
local FIRST_ENTRY = 4 -- from here on, ARGV has the permit, the dump and the end of each key

local refused = refusal()
if refused then return refused end
raise_fence()

local reply = {}
for i = 2, #KEYS do
  local key = KEYS[i]
  local entry = FIRST_ENTRY + 3 * (i - 2)
  local permit, dump, ends_at = ARGV[entry], ARGV[entry + 1], ARGV[entry + 2]

  local permitted = redis.call('GET', permit_of(key)) == permit
  if permitted and dump ~= '' and redis.call('EXISTS', key) == 0 then
    redis.call('RESTORE', key, ends_at, dump, 'ABSTTL')
  end
  reply[i - 1] = permitted and 1 or 0
end
return reply
