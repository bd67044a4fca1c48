-- Gives a token the renewal of each value that ends soon, unless another has it. Returns 1 for each that it gave.
local token = ARGV[4]
local renewal_ttl = ARGV[5]
local window = tonumber(ARGV[6]) -- a value is due if it has fewer ms left

local refused = refusal()
if refused then return refused end
raise_fence()

local reply = {}
for i = 2, #KEYS do
  local key = KEYS[i]
  local given = false
  if redis.call('PTTL', key) < window and redis.call('TYPE', key).ok == 'string' then
    given = redis.call('SET', renewal_of(key), token, 'NX', 'PX', renewal_ttl)
  end
  reply[i - 1] = given and 1 or 0
end
return reply
