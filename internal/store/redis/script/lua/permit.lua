-- Gives a permit to each key that has none. Returns the server's time in ms, and then each key's permit.
local new_permit = ARGV[4]
local ttl = ARGV[5]

local refused = refusal()
if refused then return refused end
raise_fence()
record_unleased()

local now = redis.call('TIME')
local reply = {now[1] .. string.format('%03d', now[2] / 1000)}
for i = 2, #KEYS do
  local existing = redis.call('SET', permit_of(KEYS[i]), new_permit, 'NX', 'GET', 'PX', ttl)
  reply[i] = existing or new_permit
end
return reply
