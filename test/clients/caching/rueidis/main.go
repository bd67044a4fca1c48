// Command rueidis reads through rueidis's client-side cache, a line at a time. See test/proxy_caching_test.go.
// It is a module of its own, so that Stoker does not depend on rueidis.
package main

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/redis/rueidis"
)

func main() {
	// STOKER.SYNC covers its own connection, and by default rueidis spreads commands over several.
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{"127.0.0.1:" + os.Args[1]}, PipelineMultiplex: -1})
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		words := strings.Fields(lines.Text())
		if words[0] == "sync" {
			show(client.Do(context.Background(), client.B().Arbitrary("STOKER.SYNC").Build()))
		}
		for _, key := range words[1:] {
			show(client.DoCache(context.Background(), client.B().Get().Key(key).Cache(), time.Hour))
		}
		fmt.Println(".")
	}
}

func show(result rueidis.RedisResult) {
	value, err := result.ToString()
	switch {
	case rueidis.IsRedisNil(err):
		fmt.Println("none")
	case err != nil:
		fmt.Println("error:", err)
	default:
		fmt.Println(value)
	}
}
