-- Returns a replica's watermark, and then the value of each key.
if not trusted then return untrusted() end

local watermark = redis.call('HGET', marker, 'watermark') or ''
local values = redis.call('MGET', unpack(KEYS, 2))
for i = 2, #KEYS do
  if is_flushed(i) then values[i - 1] = false end
end
return {watermark, unpack(values)}
