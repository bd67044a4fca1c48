-- Ends the trust in a server that has been forced out, so that no proxy with an old ring can use it any more.
if trusted then redis.call('HSET', marker, 'id', marked_identity .. '?') end
touch_fence()
announce('untrusted', '')
return 1
