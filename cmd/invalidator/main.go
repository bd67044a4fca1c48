// Command invalidator clears the keys of changed rows from Redis and from every client.
package main

import "github.com/stokercache/stoker/internal/service"

func main() {
	service.Main(service.Invalidator.Program("Clear the keys of changed rows from Redis and from every client"))
}
