-- Removes the permits of keys.
local refused = refusal()
if refused then return refused end
raise_fence()

for i = 2, #KEYS do redis.call('DEL', permit_of(KEYS[i])) end
return 1
