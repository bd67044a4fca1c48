// Command stoker is all of Stoker in one program: its services, their command line, and a way to try it.
package main

import (
	"os"

	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/program/stoker"
)

func main() { process.Main(stoker.Root(os.Getenv)) }
