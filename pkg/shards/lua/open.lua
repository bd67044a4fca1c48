-- Trusts the server, if nothing has happened to it since the reset with ticket ARGV[4].
if redis.pcall('HGET', marker, 'ticket') ~= ARGV[4] then return untrusted() end
redis.call('HDEL', marker, 'ticket')
redis.call('HSET', marker, 'incarnation', ARGV[1], 'id', ARGV[2], 'epoch', ARGV[3], 'server', server())
return 1
