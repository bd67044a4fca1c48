-- Stamps the shard and removes keys, unless a later ring may have given them back to it. Unlike clear,
-- it tells the feed nothing of them. Returns how many there were.
local refused = refusal()
if refused then return refused end
raise_fence()

if #KEYS == 1 then return 0 end
return redis.call('UNLINK', unpack(KEYS, 2))
