-- This goes before each client's script, with its comments and line breaks taken out. It lets the script touch
-- only the keys that it declared, since only those were checked by the proxy and moved with their range.
local redis = (function(real)
  local declared, guarded = {}, {}
  for _, key in ipairs(KEYS) do declared[key] = true end
  for name, value in pairs(real) do guarded[name] = value end

  -- These need no key, and any other command without one is refused.
  local keyless = {time = true, ping = true, echo = true}
  -- These can reach another database, another server, or keys that they do not name.
  local elsewhere = {move = true, migrate = true, copy = true, sort = true, sort_ro = true}

  -- refusal returns why a command may not run, or nil if it may.
  local function refusal(name, ...)
    -- Redis reads a name only up to a NUL.
    local lower = string.lower(string.match(tostring(name), '^[^%z]*'))
    if keyless[lower] then return end

    local keys = real.pcall('COMMAND', 'GETKEYS', name, ...)
    -- An unknown or malformed command gets Redis's own error.
    if keys.err and string.find(keys.err, 'Invalid') then return keys.err end
    if elsewhere[lower] or keys.err or #keys == 0 then
      return 'ERR a script cannot call ' .. string.format('%q', string.sub(lower, 1, 64)) ..
        ' like this through the proxy'
    end
    for _, key in ipairs(keys) do
      if not declared[key] then return 'ERR a script may use only the keys in KEYS' end
    end
  end

  guarded.call = function(...)
    local refused = refusal(...)
    if refused then error(real.error_reply(refused)) end
    return real.call(...)
  end

  guarded.pcall = function(...)
    local refused = refusal(...)
    if refused then return real.error_reply(refused) end
    return real.pcall(...)
  end

  return guarded
end)(redis)

-- These locals hide the ways back to the real redis. The first is its other name, and the rest are nil.
local server, _G, getfenv, setfenv, load, loadstring = redis;
