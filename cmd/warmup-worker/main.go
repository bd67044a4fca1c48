// Command warmup-worker fills shards with the hot keys of the ranges that move to them.
package main

import (
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/program/worker"
)

func main() {
	process.Main(worker.Service.Program("Fill shards with the hot keys of the ranges that move to them"))
}
