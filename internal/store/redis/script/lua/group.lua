-- Serves the scripts on the members of groups. Their KEYS are the hashes, and ARGV has a member for each.
--
-- A member is a field of its group's hash. Redis 7.0 has no time to live for a field, so the field's
-- value is the member's state in one digit, its end in 13 digits of the server's time in ms, and then its value or token.
-- No member has a NUL in its name, so the fields that begin with one are free for other uses.
local MOST_MEMBERS = 1000
local MOST_BYTES = 8 * 1024 * 1024
local BYTES = '\0' -- the field that counts the bytes of the others

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function renewal_field(member) return '\0' .. member end

-- Returns a member's state, its value or token, and the ms that it has left.
local function look_member(hash, member)
  local entry = redis.pcall('HGET', hash, member)
  if type(entry) ~= 'string' then return MISSING, '', 0 end
  local left = (tonumber(string.sub(entry, 2, 14)) or 0) - now
  if left <= 0 then return MISSING, '', 0 end
  return tonumber(string.sub(entry, 1, 1)), string.sub(entry, 15), left
end

local function has_token(hash, field, token)
  local state, text = look_member(hash, field)
  return state == LEASED and text == token
end

local function drop_member(hash, member)
  local size = redis.call('HSTRLEN', hash, member)
  if size == 0 then return end
  redis.call('HDEL', hash, member)
  redis.call('HINCRBY', hash, BYTES, -(#member + size))
end

-- Drops members at random until one more of this size fits. To drop a lease costs only its fill.
local function make_room(hash, size)
  while true do
    local fields = redis.call('HLEN', hash)
    local bytes = tonumber(redis.call('HGET', hash, BYTES)) or 0
    if fields <= 1 or fields <= MOST_MEMBERS and bytes + size <= MOST_BYTES then return end
    local picked = redis.call('HRANDFIELD', hash, 2)
    drop_member(hash, picked[1] ~= BYTES and picked[1] or picked[2])
  end
end

local function store_member(hash, member, state, text, ttl)
  local entry = string.format('%d%013.0f', state, now + ttl) .. text
  drop_member(hash, member)
  make_room(hash, #member + #entry)
  redis.call('HSET', hash, member, entry)
  redis.call('HINCRBY', hash, BYTES, #member + #entry)
  if redis.call('PTTL', hash) < tonumber(ttl) then redis.call('PEXPIRE', hash, ttl) end
end

-- Removes the hash KEYS[i] if a flush has ended it, or if something else has its name.
local function reset_if_unusable(i)
  local kind = redis.call('TYPE', KEYS[i]).ok
  if is_flushed(i) or kind ~= 'hash' and kind ~= 'none' then
    redis.call('UNLINK', KEYS[i])
    mark_fresh(i)
  end
end

