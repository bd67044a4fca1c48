-- Removes keys from a server that is catching up under ticket ARGV[4].
if not reset_with(ARGV[4]) then return untrusted() end
return redis.call('UNLINK', unpack(KEYS, 2))
