// Command admin runs Stoker's API and controller, and is their command line.
package main

import (
	"os"

	"github.com/stokercache/stoker/internal/cli"
	"github.com/stokercache/stoker/internal/service"
)

func main() { service.Main(cli.Root(os.Getenv)) }
