-- Empties the server, and leaves it untrusted with ticket ARGV[5]. ARGV[4] is the mode.
-- Returns 0 if a repair finds nothing to mend.
if ARGV[4] == 'repair' and trusted and stored[4] == server() then
  return 0
elseif stored[1] == ARGV[1] and epoch < seen then
  return redis.error_reply('FENCED at epoch ' .. seen)
elseif ARGV[4] == 'join' and redis.call('DBSIZE') > redis.call('EXISTS', marker) then
  return redis.error_reply('NOTEMPTY server')
end
redis.call('FLUSHDB', 'ASYNC')
touch_fence()
redis.call('HSET', marker, 'version', 1, 'ticket', ARGV[5])
announce('untrusted', '')
return 1
