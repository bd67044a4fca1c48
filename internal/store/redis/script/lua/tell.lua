-- Is the second half of clear in a Redis Cluster, where the caller has removed the keys.
local cleared_keys = ARGV[4]   -- with NUL between them
local flushed_family = ARGV[5] -- given if this call ends a flush

if not trusted then
  announce('untrusted', '')
  return untrusted()
end
raise_fence() -- (rule clearing-raises-epoch)

if cleared_keys ~= '' then announce('keys', cleared_keys) end
if flushed_family then announce('flush', flushed_family) end
return 1
