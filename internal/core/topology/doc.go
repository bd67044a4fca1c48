// Package topology says where every key lies: the servers, the ring on each side of a move, and the move's phase.
//
// Read layout.go first. A Layout has two Tables, which are the same unless a move is under way,
// and Layout.Holder finds a key's server in either.
package topology
