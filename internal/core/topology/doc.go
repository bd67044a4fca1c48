// Package topology says where every key lies: the servers, the ring on each side of a move, and the move's phase.
package topology
