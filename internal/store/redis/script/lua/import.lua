-- Restores each missing key whose ticket still holds. The ticket, dump and end of each
-- follow in ARGV. Returns 1 for each whose ticket held.
local refused = refusal()
if refused then return refused end
raise()
local reply = {}
for i = 2, #KEYS do
  local key, n = KEYS[i], 4 + 3 * (i - 2)
  local valid = redis.call('GET', ticket(key)) == ARGV[n]
  if valid and ARGV[n + 1] ~= '' and redis.call('EXISTS', key) == 0 then
    redis.call('RESTORE', key, ARGV[n + 2], ARGV[n + 1], 'ABSTTL')
  end
  reply[i - 1] = valid and 1 or 0
end
return reply
