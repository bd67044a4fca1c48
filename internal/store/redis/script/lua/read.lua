-- Returns the state, the value or token, and the time to live of each key.
if not trusted then return untrusted() end

local reply = {}
for i = 2, #KEYS do
  local state, text = MISSING, ''
  if not is_flushed(i) then state, text = look(KEYS[i]) end
  local before = 3 * (i - 2)
  reply[before + 1] = state
  reply[before + 2] = text
  reply[before + 3] = redis.call('PTTL', KEYS[i])
end
return reply
