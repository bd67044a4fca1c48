-- This goes before each client's script, with its comments and line breaks taken out. It lets the script touch only the keys
-- that it declared or that begin with the prefix kept together, since only those were checked by the proxy and moved with their range.
-- It also hides the prefix that the keys of a database have on the shard. The proxy writes both in place of the capitals at the end.
local redis = (function(real, database, together)
  local declared, guarded = {}, {}
  for i, name in ipairs(KEYS) do
    KEYS[i] = string.sub(name, #database + 1)
    declared[KEYS[i]] = true
  end
  for name, value in pairs(real) do guarded[name] = value end

  -- These need no key, and any other command without one is refused.
  local keyless = {time = true, ping = true, echo = true}
  -- These can reach another database, another server, or keys that they do not name.
  local elsewhere = {move = true, migrate = true, copy = true, sort = true, sort_ro = true}

  -- The replies of these name their keys, in the first element of the reply or of each of its elements.
  local pops, streams = {lmpop = true, zmpop = true}, {xread = true, xreadgroup = true}

  -- check returns why a command may not run, or else nil and its keys.
  local function check(lower, args)
    if keyless[lower] then return nil, {} end

    local keys = real.pcall('COMMAND', 'GETKEYS', unpack(args))
    -- An unknown or malformed command gets Redis's own error.
    if keys.err and string.find(keys.err, 'Invalid') then return keys.err end
    if elsewhere[lower] or keys.err or #keys == 0 then
      return 'ERR a script cannot call ' .. string.format('%q', string.sub(lower, 1, 64)) ..
        ' like this through the proxy, since it could reach keys that are not in KEYS: send it as a command.'
    end
    for _, key in ipairs(keys) do
      local is_together = together ~= '' and string.sub(key, 1, #together) == together
      if not declared[key] and not is_together then
        return 'ERR a script may use only the keys in KEYS, and those with its prefix in plain_keys.together, not ' ..
          string.format('%q', string.gsub(string.sub(key, 1, 64), '%c', '?')) .. '.'
      end
    end
    return nil, keys
  end

  -- rename puts the database's prefix before each key among args. If the text of a key stands there more
  -- often than Redis has counted it, each place is tried by itself, since some are values.
  local function rename(args, keys)
    local spare, places = {}, {}
    for _, key in ipairs(keys) do spare[key] = (spare[key] or 0) - 1 end
    for i = 2, #args do
      local text = tostring(args[i])
      if spare[text] then spare[text] = spare[text] + 1 end
    end

    for i = 2, #args do
      local given, text = args[i], tostring(args[i])
      local is_key = spare[text] == 0
      if spare[text] and not is_key then
        args[i] = 'stoker:probe'
        for _, key in ipairs(real.pcall('COMMAND', 'GETKEYS', unpack(args))) do is_key = is_key or key == args[i] end
        args[i] = given
      end
      if is_key then places[#places + 1] = i end
    end
    for _, i in ipairs(places) do args[i] = database .. tostring(args[i]) end
    return #places == #keys
  end

  local function restate(lower, reply)
    if type(reply) ~= 'table' or reply.err then return reply end
    if pops[lower] then reply[1] = string.sub(reply[1], #database + 1) end
    if not streams[lower] then return reply end

    for _, stream in ipairs(reply) do stream[1] = string.sub(stream[1], #database + 1) end
    if reply.map then
      local renamed = {}
      for name, entries in pairs(reply.map) do renamed[string.sub(name, #database + 1)] = entries end
      reply.map = renamed
    end
    return reply
  end

  -- prepare returns why a command may not run, or else nil and its name. It changes args to what the shard needs.
  local function prepare(args)
    -- Redis reads a name only up to a NUL.
    local lower = string.lower(string.match(tostring(args[1]), '^[^%z]*'))
    local refused, keys = check(lower, args)
    if not refused and database ~= '' and not rename(args, keys) then
      refused = 'ERR a script must give its keys as strings outside database 0'
    end
    return refused, lower
  end

  guarded.call = function(...)
    local args = {...}
    local refused, lower = prepare(args)
    if refused then error(real.error_reply(refused)) end
    return restate(lower, real.call(unpack(args, 1, select('#', ...))))
  end

  guarded.pcall = function(...)
    local args = {...}
    local refused, lower = prepare(args)
    if refused then return real.error_reply(refused) end
    return restate(lower, real.pcall(unpack(args, 1, select('#', ...))))
  end

  return guarded
end)(redis, DATABASE, TOGETHER)

-- These locals hide the ways back to the real redis. The first is its other name, and the rest are nil.
local server, _G, getfenv, setfenv, load, loadstring = redis;
