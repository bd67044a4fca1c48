-- Writes a key and deletes it again, which finds out a server that answers but refuses writes.
touch_fence()
return 1
