-- Returns the bytes that each key takes.
local reply = {}
for i = 2, #KEYS do reply[i - 1] = redis.call('MEMORY', 'USAGE', KEYS[i]) or 0 end
return reply
