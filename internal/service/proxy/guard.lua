-- Goes before each client's script, on one line. It lets the script touch only the keys that it
-- declared, since only those were checked and moved, and hides the ways back to the real redis.
local redis = (function(real)
  local declared, guarded = {}, {}
  for _, key in ipairs(KEYS) do declared[key] = true end
  for name, value in pairs(real) do guarded[name] = value end
  local keyless = {time = true, ping = true, echo = true}
  local elsewhere = {move = true, migrate = true, copy = true, sort = true, sort_ro = true}
  local function refusal(name, ...)
    local lower = string.lower(string.match(tostring(name), '^[^%z]*'))
    if keyless[lower] then return end
    local keys = real.pcall('COMMAND', 'GETKEYS', name, ...)
    if keys.err and string.find(keys.err, 'Invalid') then return keys.err end
    if elsewhere[lower] or keys.err or #keys == 0 then
      return 'ERR a script cannot call ' .. string.format('%q', string.sub(lower, 1, 64)) .. ' like this through the proxy'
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
local server, _G, getfenv, setfenv, load, loadstring = redis;
