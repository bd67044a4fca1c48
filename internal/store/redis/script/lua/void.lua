-- Removes the tickets of keys.
local refused = refusal()
if refused then return refused end
raise()
for i = 2, #KEYS do redis.call('DEL', ticket(KEYS[i])) end
return 1
