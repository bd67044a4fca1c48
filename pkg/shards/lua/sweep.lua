-- Raises the epoch and removes keys, unless a later ring may have given them back.
local refused = refusal()
if refused then return refused end
raise()
if #KEYS > 1 then redis.call('UNLINK', unpack(KEYS, 2)) end
return 1
