-- Ends a clear in a Redis Cluster. ARGV[4] is the keys, NUL-separated, and ARGV[5] a flushed family.
if not trusted then
  announce('untrusted', '')
  return untrusted()
end
raise()
if ARGV[4] ~= '' then announce('keys', ARGV[4]) end
if ARGV[5] then announce('flush', ARGV[5]) end
return 1
