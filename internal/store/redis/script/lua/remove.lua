-- Raises the epoch and removes keys, unless a later ring may have given them back.
-- Returns how many there were.
local refused = refusal()
if refused then return refused end
raise()
return #KEYS > 1 and redis.call('UNLINK', unpack(KEYS, 2)) or 0
