-- Serves the scripts that must not take a flushed value for a good one. Their last arguments name the family of each key.
--
-- From a family's flush until its scrub, the marker has a record of that. A value or a lease of the
-- family then counts only if its key is in the family's set of fresh keys. To lose the set is safe.
local FRESH_TTL = 3600000 -- so that no set outlives a lost marker for long

local function fresh_keys_of(family) return 'stoker:fresh:' .. family end
local function family_at(i) return ARGV[#ARGV - #KEYS + i] end

local recorded = {}
local function is_flushing(i)
  if not marker then return false end -- a Redis Cluster removes the keys at once
  local family = family_at(i)
  if recorded[family] == nil then recorded[family] = redis.call('HEXISTS', marker, 'flush:' .. family) == 1 end
  return recorded[family]
end

-- Whether whatever KEYS[i] has may be from before a flush.
local function is_flushed(i)
  -- Rule flushed-is-missing: a key that has not been leased since its family's flush counts as missing. Without it: a flush is
  -- recorded, and Sync returns; a read, a lease or a copy to another shard finds a value that has yet to be scrubbed.
  return is_flushing(i) and redis.call('SISMEMBER', fresh_keys_of(family_at(i)), KEYS[i]) == 0
end

-- Only a step that has just removed or replaced all that the key had may call this. A fill or a renewal may be from before the flush.
local function mark_fresh(i)
  if not is_flushing(i) then return end
  redis.call('SADD', fresh_keys_of(family_at(i)), KEYS[i])
  redis.call('PEXPIRE', fresh_keys_of(family_at(i)), FRESH_TTL)
end
