-- Is amend for a member, whose time can only be shortened.
local hash = KEYS[2]
local ttl = tonumber(ARGV[4])
local member = ARGV[5]

local refused = refusal()
if refused then return refused end
raise_fence()

reset_if_unusable(2)
local state, value, left = look_member(hash, member)
if state == LEASED then drop_member(hash, member) end
if state ~= FOUND then return {MISSING, '', 0} end

if ttl < left then
  drop_member(hash, renewal_field(member))
  drop_member(hash, member)
  if ttl > 0 then store_member(hash, member, FOUND, value, ttl) end
  announce('keys', hash)
end
return {FOUND, value, left}
