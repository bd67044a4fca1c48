-- Is present for members.
if not trusted then return untrusted() end

local reply = {}
for i = 2, #KEYS do
  local has_value = not is_flushed(i) and look_member(KEYS[i], ARGV[i + 2]) == FOUND
  reply[i - 1] = has_value and FOUND or MISSING
end
return reply
