// Command warmup-worker fills shards with the hot keys of the ranges that move to them.
package main

import "github.com/stokercache/stoker/internal/service"

func main() {
	service.Main(service.Worker.Program("Fill shards with the hot keys of the ranges that move to them"))
}
