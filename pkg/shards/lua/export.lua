-- Returns the dump, or '', and the time to live of each key. It stops once it has ARGV[4] bytes.
local refused = refusal()
if refused then return refused end
raise()
local reply, size = {}, 0
for i = 2, #KEYS do
  local dump = redis.call('DUMP', KEYS[i]) or ''
  reply[2 * i - 3], reply[2 * i - 2] = dump, string.format('%.0f', redis.call('PTTL', KEYS[i]))
  size = size + #dump
  if size >= tonumber(ARGV[4]) then break end
end
return reply
