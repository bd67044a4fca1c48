-- Returns a replica's watermark, and then the value of each key.
if not trusted then return untrusted() end
return {redis.call('HGET', marker, 'watermark') or '', unpack(redis.call('MGET', unpack(KEYS, 2)))}
