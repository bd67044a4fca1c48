package trust

// Reset says what may be done to a server before it is trusted afresh. The script reset knows the modes by these names.
type Reset string

// The modes of a reset.
const (
	Join   Reset = "join"   // it must hold no keys
	Wipe   Reset = "wipe"   // whatever it holds goes
	Repair Reset = "repair" // the same, but only if it is not trusted; in a cluster, only masters that may have old keys
	Adopt  Reset = "adopt"  // it keeps its keys, which the caller must flush as families come to match them
)
