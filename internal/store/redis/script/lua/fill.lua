-- Puts each key that a token still leases into a new state. Returns 1 for each that it changed.
local token = ARGV[4]
local FIRST_ENTRY = 5 -- from here on, ARGV has the state, the value and the time to live of each key

local refused = refusal()
local reply = {}
for i = 2, #KEYS do
  local key = KEYS[i]
  local entry = FIRST_ENTRY + 3 * (i - 2)
  local state, value, ttl = tonumber(ARGV[entry]), ARGV[entry + 1], ARGV[entry + 2]

  -- Rule lease: a fill stores only if its lease is still there, and a clear removes the lease with the key.
  -- Without it: a reader loads the old row; the row changes; the key is cleared; the reader stores the old value.
  local still_leased = redis.pcall('HGET', key, 'stoker:lease') == token
  if still_leased then
    if refused or state == MISSING then
      redis.call('DEL', key) -- so that nobody waits for this filler
    elseif state == FOUND then
      redis.call('SET', key, value, 'PX', ttl)
    elseif state == ABSENT then
      redis.call('HSET', key, 'stoker:absent', 1)
      redis.call('HDEL', key, 'stoker:lease')
      redis.call('PEXPIRE', key, ttl)
    else -- the filler wants its lease for longer
      redis.call('PEXPIRE', key, ttl)
    end
  end
  reply[i - 1] = still_leased and 1 or 0
end
return refused or reply
