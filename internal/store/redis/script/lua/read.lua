-- Returns state, value or token, and time to live for each key.
if not trusted then return untrusted() end
local reply = {}
for i = 2, #KEYS do
  local n = 3 * (i - 2)
  reply[n + 1], reply[n + 2] = look(KEYS[i])
  reply[n + 3] = redis.call('PTTL', KEYS[i])
end
return reply
