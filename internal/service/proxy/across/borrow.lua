-- Runs a command with copies of keys from other shards, which are gone again when it returns.
-- ARGV has the client's version of RESP, the number of copies, the name, time to live and dump of each, and then the command.
local copies = tonumber(ARGV[2])
local first_word = 3 + 3 * copies

local reply, failed
for at = 3, first_word - 1, 3 do
  reply = redis.pcall('RESTORE', ARGV[at], ARGV[at + 1], ARGV[at + 2], 'REPLACE')
  failed = reply.err
  if failed then break end
end
if not failed then
  redis.setresp(tonumber(ARGV[1]))
  reply = redis.pcall(unpack(ARGV, first_word))
end

for at = 3, first_word - 1, 3 do redis.call('UNLINK', ARGV[at]) end
return reply
