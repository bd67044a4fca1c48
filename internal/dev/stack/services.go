package stack

import "github.com/stokercache/stoker/internal/program/process"

// The services that a Stack can run.
var (
	Admin       = process.Admin
	Worker      = process.Worker
	Invalidator = process.Invalidator
	Proxy       = process.Proxy
)
