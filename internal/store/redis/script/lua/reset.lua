-- Begins a repair: leaves the server untrusted, with a ticket that open will ask for. Returns 0 if there is nothing to mend.
--
-- The modes join, wipe and repair empty the server. The others keep its keys:
--   adopt     starts a new marker
--   catch_up  keeps the marker, whose offsets say what the server has missed
--   readopt   keeps any marker until open replaces it, so that a repair which is cut short finds the same facts again
--   marker    is for a cluster, whose masters the caller has emptied
local mode = ARGV[4]
local ticket = ARGV[5]

local only_if_untrusted = mode == 'repair' or mode == 'catch_up' or mode == 'readopt'
if only_if_untrusted and trusted and marked_server == server() then return 0 end

local same_incarnation = marked_incarnation == incarnation
if same_incarnation and tonumber(epoch) < fence then return redis.error_reply('FENCED at epoch ' .. fence) end

if mode == 'join' and redis.call('DBSIZE') > redis.call('EXISTS', marker) then
  return redis.error_reply('NOTEMPTY server')
end
if mode == 'catch_up' and not (same_incarnation and marked_identity) then return untrusted() end

if mode == 'readopt' and marked.err then redis.call('DEL', marker) end
if mode == 'catch_up' or mode == 'marker' or mode == 'readopt' then
  local without_question_mark = string.match(marked_identity or '', '^[^?]*')
  redis.call('HSET', marker, 'id', without_question_mark .. '?')
elseif mode == 'adopt' then
  redis.call('DEL', marker)
  record_unleased()
else
  redis.call('FLUSHDB', 'ASYNC')
end

touch_fence()
redis.call('HSET', marker, 'version', 1, 'ticket', ticket .. server())
announce('untrusted', '')
return 1
