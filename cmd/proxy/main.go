// Command proxy gives any Redis client the ring, read-through and hot-key protection.
package main

import "github.com/stokercache/stoker/internal/service"

func main() {
	service.Main(service.Proxy.Program("Give any Redis client the ring, read-through and hot-key protection"))
}
