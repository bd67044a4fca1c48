-- Removes keys with their leases, and tells the feed. With no keys it stamps the shard.
local flushed_family = ARGV[4] -- given if this call ends a flush
local has_keys = #KEYS > 1

local refused = has_keys and too_old_to_remove()
if refused then return refused end

-- Keys go even from an untrusted shard, since a reader's open connection could still GET them.
if has_keys then redis.call('UNLINK', unpack(KEYS, 2)) end
if not trusted then
  announce('untrusted', '')
  return untrusted()
end

-- Rule clearing-raises-epoch: a clear raises the shard's fence. Without it: a key's source is forced out; the row changes,
-- and only the target is cleared; a client with the old ring leases the key on the target, copies the old value
-- from the source, which gets no more clears, and stores it.
raise_fence()

-- Rule tell-after-clear: the shard tells its clients of the keys that it has cleared, in the same step. If it told
-- them earlier: a client drops the key from L1; it reads the old value here again and keeps it; the key is cleared.
-- If it told them later or never: the watermark passes and Sync returns, while L1 still has the old value.
if has_keys then announce('keys', table.concat(KEYS, '\0', 2)) end
if flushed_family then announce('flush', flushed_family) end
return 1
