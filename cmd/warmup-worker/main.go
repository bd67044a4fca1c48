// Command warmup-worker fills shards with the hot keys of the ranges that move to them.
package main

import "github.com/stokercache/stoker/internal/program/process"

func main() {
	process.Main(process.Worker.Program("Fill shards with the hot keys of the ranges that move to them"))
}
