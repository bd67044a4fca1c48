-- Trusts the server, if it still has ticket ARGV[4]. ARGV[5] lists the masters of a cluster.
if not reset_with(ARGV[4]) then return untrusted() end
redis.call('HDEL', marker, 'ticket')
redis.call('HSET', marker, 'incarnation', ARGV[1], 'id', ARGV[2], 'epoch', ARGV[3], 'server', ARGV[5] or server())
return 1
