-- Removes keys and their leases, then tells subscribers. ARGV[4], if given, is a
-- family whose flush this call ends. Keys go even from an untrusted shard, since
-- a reader's open connection could still GET them.
if #KEYS > 1 then redis.call('UNLINK', unpack(KEYS, 2)) end
if not trusted then
  announce('untrusted', '')
  return untrusted()
end
raise()
if #KEYS > 1 then announce('keys', table.concat(KEYS, '\0', 2)) end
if ARGV[4] then announce('flush', ARGV[4]) end
return 1
