// Command demo resizes a cache under load, cold and with Stoker, on servers of its own.
package main

import (
	"github.com/stokercache/stoker/internal/dev/demo"
	"github.com/stokercache/stoker/internal/program/process"
)

func main() { process.Main(demo.Command()) }
