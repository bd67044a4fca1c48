// Command invalidator clears the keys of changed rows from Redis and from every client.
package main

import (
	"github.com/stokercache/stoker/internal/program/invalidator"
	"github.com/stokercache/stoker/internal/program/process"
)

func main() {
	process.Main(invalidator.Service.Program("Clear the keys of changed rows from Redis and from every client"))
}
