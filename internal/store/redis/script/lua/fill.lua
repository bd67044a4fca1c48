-- Puts each key that token ARGV[4] still leases into a new state. The state, value
-- and time to live of each key follow in ARGV. Returns 1 for each that it changed.
local refused = refusal()
local reply = {}
for i = 2, #KEYS do
  local key, n = KEYS[i], 5 + 3 * (i - 2)
  local state, value, ttl = tonumber(ARGV[n]), ARGV[n + 1], ARGV[n + 2]
  local own = redis.pcall('HGET', key, 'stoker:lease') == ARGV[4]
  if own then
    if refused or state == MISSING then
      redis.call('DEL', key) -- so that nobody waits for it
    elseif state == FOUND then
      redis.call('SET', key, value, 'PX', ttl)
    else
      if state == ABSENT then
        redis.call('HSET', key, 'stoker:absent', 1)
        redis.call('HDEL', key, 'stoker:lease')
      end
      redis.call('PEXPIRE', key, ttl)
    end
  end
  reply[i - 1] = own and 1 or 0
end
return refused or reply
