-- Returns a replica's watermark, and then the value of each key.
if not trusted then return untrusted() end

local watermark = redis.call('HGET', marker, 'watermark') or ''
local values = redis.call('MGET', unpack(KEYS, 2))
return {watermark, unpack(values)}
