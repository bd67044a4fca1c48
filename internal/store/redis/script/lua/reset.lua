-- Leaves the server untrusted with ticket ARGV[5], and empty unless the mode ARGV[4] keeps
-- its keys. Returns 0 if a repair or a catch-up finds nothing to mend.
local mode = ARGV[4]
if (mode == 'repair' or mode == 'catch_up') and trusted and stored[4] == server() then
  return 0
elseif stored[1] == ARGV[1] and epoch < seen then
  return redis.error_reply('FENCED at epoch ' .. seen)
elseif mode == 'join' and redis.call('DBSIZE') > redis.call('EXISTS', marker) then
  return redis.error_reply('NOTEMPTY server')
elseif mode == 'catch_up' then
  if stored[1] ~= ARGV[1] or not stored[2] then return untrusted() end
  redis.call('HSET', marker, 'id', string.match(stored[2], '^[^?]*') .. '?')
elseif mode == 'adopt' then
  redis.call('DEL', marker)
  note_unleased()
elseif mode == 'marker' then
  redis.call('HSET', marker, 'id', string.match(stored[2] or '', '^[^?]*') .. '?')
else
  redis.call('FLUSHDB', 'ASYNC')
end
touch_fence()
redis.call('HSET', marker, 'version', 1, 'ticket', ARGV[5] .. server())
announce('untrusted', '')
return 1
