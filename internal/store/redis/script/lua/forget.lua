-- Removes keys from a server that is being repaired.
local ticket = ARGV[4]

if not has_ticket(ticket) then return untrusted() end
return redis.call('UNLINK', unpack(KEYS, 2))
