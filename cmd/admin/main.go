// Command admin runs Stoker's API and controller, and is their command line.
package main

import (
	"os"

	"github.com/stokercache/stoker/internal/program/cli"
	"github.com/stokercache/stoker/internal/program/process"
)

func main() { process.Main(cli.Root(os.Getenv)) }
