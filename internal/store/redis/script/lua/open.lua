-- Ends a repair: trusts the server under the caller's identity and epoch, if it still has the repair's ticket.
local ticket = ARGV[4]
local cluster_masters = ARGV[5] ~= '' and ARGV[5] -- given for a cluster
local anew = ARGV[6] == '1' -- the old marker says nothing of what the server has now

if not has_ticket(ticket) then return untrusted() end
if anew then
  redis.call('DEL', marker)
  redis.call('HSET', marker, 'version', 1, 'retired', epoch)
  record_unleased()
end
redis.call('HDEL', marker, 'ticket')
redis.call('HSET', marker, 'incarnation', incarnation, 'id', identity, 'epoch', epoch, 'server', cluster_masters or server())
return 1
