-- Begins every script. KEYS[1] is the shard's marker and the rest are cache keys.
-- ARGV[1..3] are the caller's incarnation, the shard's id with its term, and the caller's epoch.
local marker, epoch = KEYS[1], tonumber(ARGV[3])
local stored = redis.pcall('HMGET', marker, 'incarnation', 'id', 'epoch', 'server')
local trusted = stored[1] == ARGV[1] and stored[2] == ARGV[2]
local seen = tonumber(stored[3]) or 0

-- Format 1 of the feed: NUL-separated version, kind, epoch and the rest.
local function announce(kind, rest)
  redis.call('PUBLISH', 'stoker:feed', '1\0' .. kind .. '\0' .. seen .. '\0' .. rest)
end

local function untrusted() return redis.error_reply('UNTRUSTED shard') end

local function refusal()
  if not trusted then return untrusted() end
  if epoch < seen then return redis.error_reply('FENCED at epoch ' .. seen) end
end

-- Aborts the next transaction of every connection that forwards plain keys.
local function touch_fence()
  redis.call('SET', 'stoker:fence', 1)
  redis.call('DEL', 'stoker:fence')
end

local function raise()
  if epoch > seen then
    touch_fence()
    seen = epoch
    redis.call('HSET', marker, 'epoch', ARGV[3])
    announce('epoch', '')
  end
end

-- Changes when the process restarts, or its data starts another history.
local function server()
  local info = redis.call('INFO', 'server', 'replication')
  return string.match(info, 'run_id:(%x+)') .. '/' .. string.match(info, 'master_replid:(%x+)')
end

-- Names the lease on replacing a value that stays in place meanwhile. Whatever gives
-- a missing key a value removes it, so it never outlives a clear unnoticed.
local function renewal(key) return 'stoker:renew:' .. key end

local function void_renewals(keys)
  for i = 1, #keys do keys[i] = renewal(keys[i]) end
  redis.call('DEL', unpack(keys))
end

-- Notes that the shard has keys which no replay of invalidations could make right.
local function note_unleased() redis.call('HSET', marker, 'unleased', 1) end

-- Ends the trust in a server that is not the one that was marked. Its keys and offsets stay.
local function distrust()
  if trusted and stored[4] ~= server() then
    redis.call('HSET', marker, 'id', stored[2] .. '?')
    trusted = false
  end
end

-- Whether this very server was given a ticket by reset, and nothing has happened to it since.
local function reset_with(token) return redis.pcall('HGET', marker, 'ticket') == token .. server() end

-- Names the ticket that a plain key needs to be imported.
local function ticket(key) return 'stoker:pull:' .. key end
