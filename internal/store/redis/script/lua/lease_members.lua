-- Is lease for members. It always replies as read does.
local token = ARGV[4]
local lease_ttl = tonumber(ARGV[5])
local FIRST_MEMBER = 6

local refused = refusal()
if refused then return refused end
raise_fence()

local reply = {}
for i = 2, #KEYS do
  local hash, member = KEYS[i], ARGV[FIRST_MEMBER + i - 2]
  reset_if_unusable(i)

  local state, text, left = look_member(hash, member)
  if state == MISSING or state == LEASED and takes_over(token, text, left, lease_ttl) then
    store_member(hash, member, LEASED, token, lease_ttl)
    state, text, left = LEASED, token, 0
  end

  local before = 3 * (i - 2)
  reply[before + 1] = state
  reply[before + 2] = text
  reply[before + 3] = left
end
return reply
