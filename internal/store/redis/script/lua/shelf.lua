-- The hash that has the text of each script which a client has loaded, under its SHA-1. It lies in the marker's hash slot.
local SHELF = 'stoker:scripts{stoker:shard}'

