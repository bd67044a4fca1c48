-- Gives ticket ARGV[4], for ARGV[5] ms, to each key that has none. Returns the
-- server's time in ms, and then each key's ticket.
local refused = refusal()
if refused then return refused end
raise()
note_unleased()
local now = redis.call('TIME')
local reply = {now[1] .. string.format('%03d', now[2] / 1000)}
for i = 2, #KEYS do
  reply[i] = redis.call('SET', ticket(KEYS[i]), ARGV[4], 'NX', 'GET', 'PX', ARGV[5]) or ARGV[4]
end
return reply
