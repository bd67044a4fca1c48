-- Begins the removal of the values of families that are gone. See too_old_to_remove.
local refused = refusal()
if refused then return refused end
raise_fence()
redis.call('HSET', marker, 'retired', epoch)
return 1
