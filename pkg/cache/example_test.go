package cache_test

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/pkg/cache"
)

func Example() {
	ctx := context.Background()
	c, err := cache.Open(ctx, os.Getenv("STOKER_DATABASE_URL"))
	if err != nil {
		fmt.Println(err)
		return
	}
	defer c.Close()

	type Event struct{ Name string }
	switch event, err := cache.GetJSON[Event](ctx, c, "event:42"); {
	case errors.Is(err, cache.ErrNotFound):
		fmt.Println("no such event")
	case err != nil:
		fmt.Println(err)
	default:
		fmt.Println(event.Name)
	}
}

// The family is:
//
//	{name: banner, key: "banner:<id>", invalidated_by: [{table: events}]}
func ExampleClient_Fetch() {
	ctx := context.Background()
	c, err := cache.Open(ctx, os.Getenv("STOKER_DATABASE_URL"))
	if err != nil {
		fmt.Println(err)
		return
	}
	defer c.Close()

	banner, err := c.Fetch(ctx, "banner:42", func(ctx context.Context, conn *pgx.Conn, key cache.Key) ([]byte, error) {
		var name string
		err := conn.QueryRow(ctx, "SELECT name FROM events WHERE id = $1", key.Part("id")).Scan(&name)
		return []byte("Tonight: " + name), err
	})
	fmt.Println(string(banner), err)
}
