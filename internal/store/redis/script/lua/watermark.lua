-- Records watermark ARGV[6] for partition ARGV[4] of ARGV[5], whose marker is at offset
-- ARGV[7], and announces the lowest of all partitions. A watermark is epoch, LSN and time, each 20 digits
-- wide: Lua's numbers cannot hold an LSN.
distrust()
if not trusted then
  announce('untrusted', '')
  return untrusted()
end
raise()

local own = 'partition:' .. ARGV[4]
if ARGV[6] > (redis.call('HGET', marker, own) or '') then
  redis.call('HSET', marker, own, ARGV[6], 'offset:' .. ARGV[4], ARGV[7])
end

local lowest = {}
for partition = 0, tonumber(ARGV[5]) - 1 do
  local mark = redis.call('HGET', marker, 'partition:' .. partition)
  if not mark then return 1 end
  for i = 1, 3 do
    local part = string.sub(mark, 20 * i - 19, 20 * i)
    if not lowest[i] or part < lowest[i] then lowest[i] = part end
  end
end
local watermark = table.concat(lowest)
if watermark ~= redis.call('HGET', marker, 'watermark') then
  redis.call('HSET', marker, 'watermark', watermark)
  announce('watermark', watermark)
end
return 1
