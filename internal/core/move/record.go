package move

// State is how far a move has come.
type State string

// The states of a move. The last four are its possible ends.
const (
	Queued     State = "queued"
	Warming    State = "warming"
	Draining   State = "draining"
	Done       State = "done"
	Failed     State = "failed"
	Cancelled  State = "cancelled"
	RolledBack State = "rolled_back"
)

// Ended reports whether the move will change no more.
func (s State) Ended() bool { return s != Queued && s != Warming && s != Draining }

// Record is a request that has been accepted, and how far it has come.
type Record struct {
	ID      int64
	Request Request
	State   State
	// Job is the id of its warm-up, which it gets when it starts.
	Job *int64
	// Carried counts the keys that were copied from their old owners while it drained.
	Carried int64
	// Problem is why it failed or, while it is open, why its last step did.
	Problem string
	Paused  bool
	// Steered is set once it has been paused, resumed or given another rate.
	Steered bool
	// Outcome is the state that it will end in. It is set only once the move has been reversed.
	Outcome State
	// Warmed is whether its warm-up has come far enough for reads to switch.
	Warmed bool
}

// Reversed reports whether the move was cancelled or rolled back while under way, and so drains in the other direction.
func (m Record) Reversed() bool { return m.Outcome != "" }
