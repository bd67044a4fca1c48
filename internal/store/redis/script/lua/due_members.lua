-- Is due for members. A renewal lies in the group's hash, so a clear takes it too (rule renewal).
local token = ARGV[4]
local renewal_ttl = ARGV[5]
local window = tonumber(ARGV[6])
local FIRST_MEMBER = 7

local refused = refusal()
if refused then return refused end
raise_fence()

local reply = {}
for i = 2, #KEYS do
  local hash, member = KEYS[i], ARGV[FIRST_MEMBER + i - 2]
  local state, _, left = look_member(hash, member)
  local given = state == FOUND and left < window and look_member(hash, renewal_field(member)) == MISSING
  if given then store_member(hash, renewal_field(member), LEASED, token, renewal_ttl) end
  reply[i - 1] = given and 1 or 0
end
return reply
