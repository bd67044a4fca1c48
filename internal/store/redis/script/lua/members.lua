-- Returns the names of the members of some groups.
local reply = {}
for i = 2, #KEYS do
  for _, field in ipairs(redis.pcall('HKEYS', KEYS[i])) do
    if string.byte(field) ~= 0 then reply[#reply + 1] = field end
  end
end
return reply
