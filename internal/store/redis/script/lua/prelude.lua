-- Begins every script. KEYS[1] is the shard's marker, and the rest are cache keys.
-- A script's own arguments start at ARGV[4].
local marker = KEYS[1]
local incarnation = ARGV[1]
local identity = ARGV[2] -- the shard's id with its term
local epoch = ARGV[3]    -- the caller's

-- pcall, since a stranger's key of another type may have the marker's name.
local marked = redis.pcall('HMGET', marker, 'incarnation', 'id', 'epoch', 'server', 'retired')
local marked_incarnation = marked[1]
local marked_identity = marked[2]
local fence = tonumber(marked[3]) or 0 -- the highest epoch that the shard has seen
local marked_server = marked[4]

-- This leaves out marked_server, since INFO is too slow for every call. The connection has checked it. For the "+", see seal.
local trusted = marked_incarnation == incarnation and (marked_identity == identity or marked_identity == identity .. '+')

-- Publishes on the feed, in the form that package shardfeed reads.
local function announce(kind, rest)
  redis.call('PUBLISH', 'stoker:feed', '1\0' .. kind .. '\0' .. fence .. '\0' .. rest)
end

local function untrusted() return redis.error_reply('UNTRUSTED shard') end

-- Returns the error for a caller that may not change the shard, and otherwise nil.
local function refusal()
  if not trusted then return untrusted() end
  -- Rule shard-fence: a shard refuses a caller whose epoch is below the highest that it has seen. Without it: a key moves
  -- away; a client with the old ring leases it here and reads the row; the row changes, and only the new owner is
  -- cleared; the client stores the old value, which is served when the key moves back.
  if tonumber(epoch) < fence then return redis.error_reply('FENCED at epoch ' .. fence) end
end

-- Returns the error for a caller whose families may have keys that are plain keys by now, and otherwise nil.
local function too_old_to_remove()
  -- Rule retired-fence: a shard refuses to remove keys for a caller from before a family's removal. Without it: the clear of a key is
  -- delayed; its family is removed; a client sets a plain key of that name; the clear arrives, and deletes the only copy.
  local is_older = marked_incarnation == incarnation and tonumber(epoch) < (tonumber(marked[5]) or 0)
  if is_older then return redis.error_reply('FENCED at epoch ' .. fence) end
end

-- Aborts the next transaction of every connection that forwards plain keys.
local function touch_fence()
  redis.call('SET', 'stoker:fence', 1)
  redis.call('DEL', 'stoker:fence')
end

-- Raises the fence to the caller's epoch, and tells clients to reload the ring.
local function raise_fence()
  if tonumber(epoch) > fence then
    touch_fence()
    fence = tonumber(epoch)
    redis.call('HSET', marker, 'epoch', epoch)
    announce('epoch', '')
  end
end

-- Names this server. It changes when the process restarts, or its data starts another history.
local function server()
  local info = redis.call('INFO', 'server', 'replication')
  return string.match(info, 'run_id:(%x+)') .. '/' .. string.match(info, 'master_replid:(%x+)')
end

-- Ends the trust in a server that is not the one that was marked. Its keys and offsets stay, for a catch-up.
local function distrust_if_changed()
  if trusted and marked_server ~= server() then
    redis.call('HSET', marker, 'id', marked_identity .. '?')
    trusted = false
  end
end

-- Whether reset gave the ticket to this very server, and nothing has happened to it since.
local function has_ticket(ticket) return redis.pcall('HGET', marker, 'ticket') == ticket .. server() end

-- Names the lease on replacing a value that stays in place meanwhile.
local function renewal_of(key) return 'stoker:renew:' .. key end

-- Whatever gives a missing key a value calls this, so a renewal never outlives a clear unnoticed. It overwrites the list.
local function void_renewals(keys)
  for i = 1, #keys do keys[i] = renewal_of(keys[i]) end
  redis.call('DEL', unpack(keys))
end

-- Records that the shard has keys which no replay of invalidations could make right.
local function record_unleased() redis.call('HSET', marker, 'unleased', 1) end

-- Names the permit that a moving plain key needs to be imported.
local function permit_of(key) return 'stoker:pull:' .. key end

