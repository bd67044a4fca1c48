-- Begins every script. KEYS[1] is the shard's marker and the rest are cache keys.
-- ARGV[1..3] are the caller's incarnation, the shard's id and the caller's epoch.
local marker, epoch = KEYS[1], tonumber(ARGV[3])
local stored = redis.pcall('HMGET', marker, 'incarnation', 'id', 'epoch', 'server')
local trusted = stored[1] == ARGV[1] and stored[2] == ARGV[2]
local seen = tonumber(stored[3]) or 0

local MISSING, FOUND, ABSENT, LEASED = 0, 1, 2, 3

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

-- Names the ticket that a plain key needs to be imported.
local function ticket(key) return 'stoker:pull:' .. key end

-- Returns a key's state, its value or token, and whether it holds some other type.
local function look(key)
  local value = redis.pcall('GET', key)
  if not value then return MISSING, '' end
  if type(value) == 'string' then return FOUND, value end
  local fields = redis.pcall('HMGET', key, 'stoker:lease', 'stoker:absent')
  if fields[1] then return LEASED, fields[1] end
  if fields[2] then return ABSENT, '' end
  return MISSING, '', true
end
