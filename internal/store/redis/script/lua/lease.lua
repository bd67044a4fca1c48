-- Leases each missing key to a token. Replies as read does, or with nothing if there were several
-- keys and it has leased them all.
local token = ARGV[4]
local lease_ttl = ARGV[5]

local refused = refusal()
if refused then return refused end
raise_fence()

local reply = {}
local leased = {}
for i = 2, #KEYS do
  local key = KEYS[i]
  local state, text, ttl = LEASED, token, 0
  if is_flushed(i) then
    redis.call('UNLINK', key)
    mark_fresh(i)
  end

  -- Calls are most of the time that this takes. A COPY of the first new lease, which
  -- succeeds only if the key is missing, does the work of three.
  local first = leased[1]
  local copied = first and key ~= first and redis.call('COPY', first, key) == 1
  if copied then
    leased[#leased + 1] = key
  else
    local old_state, old_text, foreign = look(key)
    if old_state == MISSING or old_state == LEASED and takes_over(token, old_text, redis.call('PTTL', key), lease_ttl) then
      if foreign then redis.call('UNLINK', key) end
      redis.call('HSET', key, 'stoker:lease', token)
      redis.call('PEXPIRE', key, lease_ttl)
      leased[#leased + 1] = key
    else
      state = old_state
      text = old_text
      ttl = redis.call('PTTL', key)
    end
  end

  local before = 3 * (i - 2)
  reply[before + 1] = state
  reply[before + 2] = text
  reply[before + 3] = ttl
end

if #leased > 0 then void_renewals(leased) end
if #leased > 1 and #leased == #KEYS - 1 then return {} end
return reply
