-- Returns 1 for each key that exists.
local refused = refusal()
if refused then return refused end
raise_fence()

local reply = {}
for i = 2, #KEYS do reply[i - 1] = redis.call('EXISTS', KEYS[i]) end
return reply
