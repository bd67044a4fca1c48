// Command demo resizes a cache under load, cold and with Stoker, on servers of its own.
package main

import (
	"github.com/stokercache/stoker/internal/demo"
	"github.com/stokercache/stoker/internal/service"
)

func main() { service.Main(demo.Command()) }
