-- Is fill for members.
local token = ARGV[4]
local FIRST_ENTRY = 5 -- from here on, ARGV has the name, the state, the value and the time to live of each member

local refused = refusal()
local reply = {}
for i = 2, #KEYS do
  local hash = KEYS[i]
  local entry = FIRST_ENTRY + 4 * (i - 2)
  local member, state, value, ttl = ARGV[entry], tonumber(ARGV[entry + 1]), ARGV[entry + 2], ARGV[entry + 3]

  -- Rule member-lease: a member's lease lies in its group's hash, and a fill needs it. Without it: a reader loads
  -- the old page; a row changes; the group is cleared; the reader stores the old page in a new hash.
  local still_leased = has_token(hash, member, token)
  if still_leased then
    if refused or state == MISSING then
      drop_member(hash, member)
    else
      store_member(hash, member, state, state == LEASED and token or value, ttl)
    end
  end
  reply[i - 1] = still_leased and 1 or 0
end
return refused or reply
