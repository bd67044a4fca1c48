-- Takes the prelude's place where a script runs on one key of a Redis Cluster. The marker is
-- out of reach, so whatever needs it does nothing. The caller checks the fence afterwards.
local KEYS = {false, KEYS[1]} -- the key is second, where the scripts expect it
local marker = false
local trusted = true

local function nothing() end
local refusal = nothing
local raise_fence = nothing
local announce = nothing
local void_renewals = nothing
local record_unleased = nothing

