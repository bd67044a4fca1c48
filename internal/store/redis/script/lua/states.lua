-- The states of a key, numbered as in package keystate.
local MISSING, FOUND, ABSENT, LEASED = 0, 1, 2, 3

-- Returns a key's state, its value or token, and whether it is foreign: of a type that Stoker did not put there.
local function look(key)
  local value = redis.pcall('GET', key)
  if not value then return MISSING, '' end
  if type(value) == 'string' then return FOUND, value end

  local fields = redis.pcall('HMGET', key, 'stoker:lease', 'stoker:absent')
  if fields[1] then return LEASED, fields[1] end
  if fields[2] then return ABSENT, '' end
  return MISSING, '', true
end

-- Whether a token gets a lease that another has, with some ms left.
local function takes_over(token, other, left, lease_ttl)
  -- The lease of work in the background gives way to a reader's.
  local gives_way = string.sub(other, 1, 1) == '~' and string.sub(token, 1, 1) ~= '~'
  -- If the server's clock steps back, a lease whose filler has died would last for as long as the step.
  local outlasts_its_filler = left > 2 * tonumber(lease_ttl)
  return gives_way or outlasts_its_filler
end

-- Names the record of how many ms may still be added to a value's time to live. It ends when the value does.
local function spare_time_of(key) return 'stoker:spare:' .. key end

