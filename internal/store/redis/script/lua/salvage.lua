-- Is export for a server that has been forced out, which may refuse writes.
local inspected_server = ARGV[4]
local enough_bytes = tonumber(ARGV[5]) -- it leaves out the remaining keys once it has this many
if server() ~= inspected_server then return untrusted() end

local reply = {}
local bytes = 0
for i = 2, #KEYS do
  local dump = redis.call('DUMP', KEYS[i]) or ''
  reply[#reply + 1] = dump
  reply[#reply + 1] = string.format('%.0f', redis.call('PTTL', KEYS[i]))
  bytes = bytes + #dump
  if bytes >= enough_bytes then break end
end
return reply
