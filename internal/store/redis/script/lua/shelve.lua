-- Keeps a client's script. It drops others at random to stay within its bounds.
local sha = ARGV[4]
local text = ARGV[5]
local MOST_SCRIPTS = 10000
local MOST_BYTES = 16 * 1024 * 1024
local BYTES = 'bytes' -- the field that counts the bytes of the others

local refused = refusal()
if refused then return refused end
if redis.call('HEXISTS', SHELF, sha) == 1 then return 1 end

local bytes = redis.call('HINCRBY', SHELF, BYTES, #text)
while redis.call('HLEN', SHELF) > 1 and (bytes > MOST_BYTES or redis.call('HLEN', SHELF) > MOST_SCRIPTS) do
  local picked = redis.call('HRANDFIELD', SHELF, 2)
  local dropped = picked[1] ~= BYTES and picked[1] or picked[2]
  bytes = redis.call('HINCRBY', SHELF, BYTES, 0 - redis.call('HSTRLEN', SHELF, dropped))
  redis.call('HDEL', SHELF, dropped)
end
redis.call('HSET', SHELF, sha, text)
return 1
