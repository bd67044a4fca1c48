// Command warmup-worker fills shards with the hot keys of the ranges that move to them.
package main

import "github.com/stokercache/stoker/internal/service"

func main() {
	service.Main(service.Worker.Command("warmup-worker", "Fill shards with the hot keys of the ranges that move to them"))
}
