-- Stamps the shard, and records the leader's visit, by which a replica or a snapshot shows how recent it is.
if not trusted then
  announce('untrusted', '')
  return untrusted()
end
raise_fence()
redis.call('HSET', marker, 'visit', ARGV[4])
return 1
