// Command proxy gives any Redis client the ring, read-through and hot-key protection.
package main

import (
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/program/proxy"
)

func main() {
	process.Main(proxy.Service.Program("Give any Redis client the ring, read-through and hot-key protection"))
}
