-- Is put for a member.
local hash = KEYS[2]
local value = ARGV[4]
local ttl = ARGV[5]
local only_if_missing = ARGV[6] == '1'
local member = ARGV[8]

local refused = refusal()
if refused then return refused end
raise_fence()

reset_if_unusable(2)
if only_if_missing and look_member(hash, member) == FOUND then return 0 end
drop_member(hash, renewal_field(member))
record_unleased()
store_member(hash, member, FOUND, value, ttl)
announce('keys', hash) -- an L1 may have the value that this replaces
return 1
