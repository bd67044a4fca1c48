-- Returns FOUND for each key that has a value, and MISSING for any other.
if not trusted then return untrusted() end

local reply = {}
for i = 2, #KEYS do
  local has_value = redis.call('TYPE', KEYS[i]).ok == 'string' and not is_flushed(i)
  reply[i - 1] = has_value and FOUND or MISSING
end
return reply
