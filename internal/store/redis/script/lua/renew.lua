-- Replaces the values whose renewals due has given to a token. Returns 1 for each that it replaced.
local token = ARGV[4]
local FIRST_ENTRY = 5 -- from here on, ARGV has the state, the value and the time to live of each key

local refused = refusal()
if refused then return refused end
raise_fence()

local reply = {}
for i = 2, #KEYS do
  local key = KEYS[i]
  local entry = FIRST_ENTRY + 3 * (i - 2)
  local state, value, ttl = tonumber(ARGV[entry]), ARGV[entry + 1], ARGV[entry + 2]

  -- A key for which no value was loaded keeps its renewal, so that it is not tried again at once.
  local has_renewal = state == FOUND and redis.call('GET', renewal_of(key)) == token

  -- Rule renewal: a renewal stores only if the old value has been in place throughout. A key that was cleared has either no
  -- value, or a new one whose lease has voided the renewal. Without it: a renewal loads the old row; the row
  -- changes; the key is cleared, and perhaps filled again; the renewal stores the old value.
  local undisturbed = has_renewal and redis.call('TYPE', key).ok == 'string'

  if has_renewal then redis.call('DEL', renewal_of(key)) end
  if undisturbed then redis.call('SET', key, value, 'PX', ttl) end
  reply[i - 1] = undisturbed and 1 or 0
end
return reply
