-- Returns the dump, or '', and the time to live of each key. It stops once it has ARGV[4] bytes,
-- and refuses a key of more than ARGV[5], whose dump would hold the server up.
local refused = refusal()
if refused then return refused end
raise()
local reply, size = {}, 0
for i = 2, #KEYS do
  if (redis.call('MEMORY', 'USAGE', KEYS[i]) or 0) > tonumber(ARGV[5]) then
    return redis.error_reply(string.format('ERR the key %q is too big to move: delete it, or roll the move back', string.sub(KEYS[i], 1, 60)))
  end
  local dump = redis.call('DUMP', KEYS[i]) or ''
  reply[2 * i - 3], reply[2 * i - 2] = dump, string.format('%.0f', redis.call('PTTL', KEYS[i]))
  size = size + #dump
  if size >= tonumber(ARGV[4]) then break end
end
return reply
