-- Gives token ARGV[4], for ARGV[5] ms, the renewal of each value that ends within
-- ARGV[6] ms. Returns 1 for each that it gave.
local refused = refusal()
if refused then return refused end
raise()
local reply = {}
for i = 2, #KEYS do
  local key = KEYS[i]
  local due = redis.call('PTTL', key) < tonumber(ARGV[6]) and redis.call('TYPE', key).ok == 'string'
  reply[i - 1] = due and redis.call('SET', renewal(key), ARGV[4], 'NX', 'PX', ARGV[5]) and 1 or 0
end
return reply
