-- Returns the dump, or '', and the time to live of each key.
local enough_bytes = tonumber(ARGV[4])  -- it leaves out the remaining keys once it has this many
local max_key_bytes = tonumber(ARGV[5]) -- the dump of a bigger key would hold the server up

local refused = refusal()
if refused then return refused end
raise_fence()

local reply = {}
local bytes = 0
for i = 2, #KEYS do
  local key = KEYS[i]
  if (redis.call('MEMORY', 'USAGE', key) or 0) > max_key_bytes then
    local message = 'ERR the key %q is too big to move: delete it, or roll the move back'
    return redis.error_reply(string.format(message, string.sub(key, 1, 60)))
  end

  local dump = redis.call('DUMP', key) or ''
  reply[#reply + 1] = dump
  reply[#reply + 1] = string.format('%.0f', redis.call('PTTL', key))
  bytes = bytes + #dump
  if bytes >= enough_bytes then break end
end
return reply
