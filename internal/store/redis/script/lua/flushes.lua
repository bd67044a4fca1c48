-- Returns the family and the token of each flush that has not been scrubbed.
local refused = refusal()
if refused then return refused end

local reply = {}
local fields = redis.call('HGETALL', marker)
for i = 1, #fields, 2 do
  local family = string.match(fields[i], '^flush:(.*)')
  if family then
    reply[#reply + 1] = family
    reply[#reply + 1] = fields[i + 1]
  end
end
return reply
