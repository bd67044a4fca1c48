-- Stores value ARGV[4] for ARGV[5] ms with no lease; if ARGV[6] is 1, only where there
-- is no value. Returns 1 if it did.
local refused = refusal()
if refused then return refused end
raise()
if ARGV[6] == '1' and look(KEYS[2]) == FOUND then return 0 end
void_renewals({KEYS[2]})
note_unleased()
redis.call('SET', KEYS[2], ARGV[4], 'PX', ARGV[5])
announce('keys', KEYS[2])
return 1
