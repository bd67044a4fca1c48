// Command proxy gives any Redis client the ring, read-through and hot-key protection.
package main

import "github.com/stokercache/stoker/internal/program/process"

func main() {
	process.Main(process.Proxy.Program("Give any Redis client the ring, read-through and hot-key protection"))
}
