-- Readies a connection to forward plain keys: checks the server behind it, and stamps the shard.
if not trusted or marked_server ~= server() then return untrusted() end
raise_fence()
record_unleased()
return 1
