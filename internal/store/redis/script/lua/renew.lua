-- Replaces each value that is still there and whose renewal token ARGV[4] still has.
-- Arguments and reply are those of fill. A value that was not read keeps its renewal,
-- so that it is not tried again at once.
local refused = refusal()
if refused then return refused end
raise()
local reply = {}
for i = 2, #KEYS do
  local key, n = KEYS[i], 5 + 3 * (i - 2)
  local own = tonumber(ARGV[n]) == FOUND and redis.call('GET', renewal(key)) == ARGV[4]
  local stored = own and redis.call('TYPE', key).ok == 'string'
  if own then redis.call('DEL', renewal(key)) end
  if stored then redis.call('SET', key, ARGV[n + 1], 'PX', ARGV[n + 2]) end
  reply[i - 1] = stored and 1 or 0
end
return reply
