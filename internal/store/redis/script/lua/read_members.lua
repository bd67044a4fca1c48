-- Is read for members.
local FIRST_MEMBER = 4
if not trusted then return untrusted() end

local reply = {}
for i = 2, #KEYS do
  local state, text, left = MISSING, '', 0
  if not is_flushed(i) then state, text, left = look_member(KEYS[i], ARGV[FIRST_MEMBER + i - 2]) end
  local before = 3 * (i - 2)
  reply[before + 1] = state
  reply[before + 2] = text
  reply[before + 3] = left
end
return reply
