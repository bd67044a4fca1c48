-- Follows the prelude where the marker is one key of a Redis Cluster. The caller checks the
-- servers, and passes keys to announce in ARGV, since they lie in other hash slots.
announce = function(kind, rest)
  redis.call('SPUBLISH', 'stoker:feed{stoker:shard}', '1\0' .. kind .. '\0' .. fence .. '\0' .. rest)
end
touch_fence = function() end
server = function() return marked_server or '' end

