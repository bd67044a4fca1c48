// Package heat keeps track of which keys a process reads, in bounded memory. It does so for two ends:
//
//   - A Detector (detector.go, read it first) finds the few keys that are read most right now, and the biggest.
//     L1 keeps the hot ones, and `admin hot-keys` shows the Report of all processes.
//     A Plain (plain.go) does the same for a proxy's plain keys, only for that Report.
//   - A Buffer (buffer.go) counts the many keys that are worth warming after a move, until the client saves
//     them to Postgres. Share keeps all clients together under one rate of such writes.
//
// Times and random numbers come in as arguments.
package heat
