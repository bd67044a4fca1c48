// Package heat finds the keys that a process reads most, and the biggest.
package heat
