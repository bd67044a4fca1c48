-- Is renew for members. It takes the arguments of fill_members.
local token = ARGV[4]
local FIRST_ENTRY = 5

local refused = refusal()
if refused then return refused end
raise_fence()

local reply = {}
for i = 2, #KEYS do
  local hash = KEYS[i]
  local entry = FIRST_ENTRY + 4 * (i - 2)
  local member, state, value, ttl = ARGV[entry], tonumber(ARGV[entry + 1]), ARGV[entry + 2], ARGV[entry + 3]

  local has_renewal = state == FOUND and has_token(hash, renewal_field(member), token)
  if has_renewal then
    drop_member(hash, renewal_field(member))
    store_member(hash, member, FOUND, value, ttl)
  end
  reply[i - 1] = has_renewal and 1 or 0
end
return reply
