-- Shuts the first release out of a trusted shard, which keeps its keys. That release trusts only an id with no "+".
if not trusted then return untrusted() end
if marked_identity ~= identity then return 1 end

-- Rule seal: an upgrade shuts the first release out of every shard. Without it: an old proxy is idle during the upgrade; it
-- cannot read the states that follow, and keeps its ring; one of its shards is forced out while alive, and gets no more
-- clears; the proxy goes on serving that shard's old values, since a hit checks no epoch.
redis.call('HSET', marker, 'id', identity .. '+')
touch_fence()
announce('untrusted', '') -- every client then looks at the marker again
return 1
