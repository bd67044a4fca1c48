package stack

import (
	"github.com/stokercache/stoker/internal/program/admin"
	"github.com/stokercache/stoker/internal/program/invalidator"
	"github.com/stokercache/stoker/internal/program/proxy"
	"github.com/stokercache/stoker/internal/program/worker"
)

// The services that a Stack can run.
var (
	Admin       = admin.Service
	Worker      = worker.Service
	Invalidator = invalidator.Service
	Proxy       = proxy.Service
)
