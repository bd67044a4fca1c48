-- Checks the server behind a connection, and raises the epoch.
if not trusted or stored[4] ~= server() then return untrusted() end
raise()
note_unleased()
return 1
