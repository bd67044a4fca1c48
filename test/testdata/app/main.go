// Command app is a user's program: it reads one key, and says whether that was a hit.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/stokercache/stoker/pkg/cache"
)

func main() {
	ctx := context.Background()
	c, err := cache.Open(ctx, os.Getenv("STOKER_DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}
	value, err := c.Get(ctx, os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s hits=%d\n", value, c.Stats().Hits)
	c.Close()
}
