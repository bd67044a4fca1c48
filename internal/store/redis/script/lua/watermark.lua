-- Records that a partition's barrier has reached the shard, and announces the shard's watermark if that moves it.
local partition = ARGV[4] -- or 'all', for a barrier that comes straight from capture
local partitions = tonumber(ARGV[5])
local reached = ARGV[6] -- a watermark: epoch, LSN and time, each of a fixed width so that they compare as text
local offset = ARGV[7]  -- of the barrier in Kafka, where a catch-up would start; with 'all', a bookmark
local WIDTH = 20

-- Rule trust-on-heartbeat: a watermark ends the trust in a server that is not the marked one. Without it: a primary is
-- demoted, takes the data of a replica that has missed a clear, and is promoted again, while every connection
-- stays open; heartbeats go on arriving, and clients go on reading the old value.
distrust_if_changed()
if not trusted then
  announce('untrusted', '')
  return untrusted()
end
raise_fence()

-- A direct barrier speaks for every partition. With no bookmark it leaves none, since there is nothing to catch up from.
if partition == 'all' then
  if reached <= (redis.call('HGET', marker, 'watermark') or '') then return 1 end
  local fields = {'watermark', reached}
  local number = 0
  for bookmarked in string.gmatch(offset, '%d+') do
    for _, text in ipairs({'partition:' .. number, reached, 'offset:' .. number, bookmarked}) do table.insert(fields, text) end
    number = number + 1
  end
  redis.call('HSET', marker, unpack(fields))
  while redis.call('HDEL', marker, 'partition:' .. number, 'offset:' .. number) > 0 do number = number + 1 end
  announce('watermark', reached)
  return 1
end

local field = 'partition:' .. partition
if reached > (redis.call('HGET', marker, field) or '') then
  redis.call('HSET', marker, field, reached, 'offset:' .. partition, offset)
end

-- Rule lowest-partition: the shard announces the lowest position of all partitions. Without it: a key's clear waits in one
-- partition; the barrier of a later Sync arrives through another; Sync returns, and the old value is read.
local lowest = {}
for other = 0, partitions - 1 do
  local other_reached = redis.call('HGET', marker, 'partition:' .. other)
  if not other_reached then return 1 end
  for i = 1, 3 do -- the epoch, the LSN and the time, each on its own
    local number = string.sub(other_reached, WIDTH * (i - 1) + 1, WIDTH * i)
    if not lowest[i] or number < lowest[i] then lowest[i] = number end
  end
end
local watermark = table.concat(lowest)

if watermark ~= redis.call('HGET', marker, 'watermark') then
  redis.call('HSET', marker, 'watermark', watermark)
  announce('watermark', watermark)
end
return 1
