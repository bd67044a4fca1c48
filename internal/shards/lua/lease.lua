-- Leases each missing key to token ARGV[4] for ARGV[5] ms. Replies as read does.
local function yields(token) return string.sub(token, 1, 1) == '~' end
local refused = refusal()
if refused then return refused end
raise()
local reply = {}
for i = 2, #KEYS do
  local key, n, ttl = KEYS[i], 3 * (i - 2), 0
  local state, text, foreign = look(key)
  if state == MISSING or state == LEASED and yields(text) and not yields(ARGV[4]) then
    if foreign then redis.call('UNLINK', key) end
    void_renewal(key)
    redis.call('HSET', key, 'stoker:lease', ARGV[4])
    redis.call('PEXPIRE', key, ARGV[5])
    state, text = LEASED, ARGV[4]
  else
    ttl = redis.call('PTTL', key)
  end
  reply[n + 1], reply[n + 2], reply[n + 3] = state, text, ttl
end
return reply
