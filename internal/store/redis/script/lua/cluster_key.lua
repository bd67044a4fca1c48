-- Takes the prelude's place where a script runs on one key of a Redis Cluster. The
-- caller checks the fence afterwards, at the marker.
local KEYS, trusted = {false, KEYS[1]}, true
local function nothing() end
local refusal, raise, announce, void_renewals, note_unleased = nothing, nothing, nothing, nothing, nothing
