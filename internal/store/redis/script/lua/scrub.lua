-- Removes those of the keys that a flush has ended.
if not trusted then return untrusted() end
local refused = too_old_to_remove()
if refused then return refused end

for i = 2, #KEYS do
  if is_flushed(i) then redis.call('UNLINK', KEYS[i]) end
end
return 1
