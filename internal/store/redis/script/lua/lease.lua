-- Leases each missing key to token ARGV[4] for ARGV[5] ms. Replies as read does, or with
-- nothing if there were several keys and it has leased them all.
local function yields(token) return string.sub(token, 1, 1) == '~' end
local refused = refusal()
if refused then return refused end
raise()
-- Calls are most of the time that this takes. A COPY of the first new lease does the work of three.
local reply, leased, first = {}, {}, nil
for i = 2, #KEYS do
  local key, n = KEYS[i], 3 * (i - 2)
  local state, text, ttl = LEASED, ARGV[4], 0
  if first and key ~= first and redis.call('COPY', first, key) == 1 then
    leased[#leased + 1] = key
  else
    local foreign
    state, text, foreign = look(key)
    if state == MISSING or state == LEASED and yields(text) and not yields(ARGV[4]) then
      if foreign then redis.call('UNLINK', key) end
      redis.call('HSET', key, 'stoker:lease', ARGV[4])
      redis.call('PEXPIRE', key, ARGV[5])
      state, text, first, leased[#leased + 1] = LEASED, ARGV[4], first or key, key
    else
      ttl = redis.call('PTTL', key)
    end
  end
  reply[n + 1], reply[n + 2], reply[n + 3] = state, text, ttl
end
if first then void_renewals(leased) end
if #leased > 1 and #leased == #KEYS - 1 then return {} end
return reply
