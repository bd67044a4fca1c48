package invalidation

// Note is a message to capture, which reaches it through the WAL in the order of
// commits. Capture answers every note with a barrier, and an empty note asks for nothing else.
type Note struct {
	Format int      `json:"format"`
	Keys   []string `json:"keys,omitempty"`
	Flush  []Flush  `json:"flush,omitempty"`
	Config int64    `json:"config,omitempty"` // the version to use from here on
	// Question is from explain.
	Question *Question `json:"question,omitempty"`
}

// Question asks the capturing process for the last invalidation of a key.
type Question struct {
	ID     string `json:"id"`
	Family string `json:"family"`
	Key    string `json:"key"`
	Group  string `json:"group,omitempty"`
}
