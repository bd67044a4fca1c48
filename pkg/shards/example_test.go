package shards_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/pkg/shards"
)

func ExampleFleet_Fill() {
	ctx := context.Background()
	fleet, err := shards.Open(ctx, os.Getenv("STOKER_DATABASE_URL"), shards.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer fleet.Close()

	stored, err := fleet.Fill(ctx, []string{"banner:1", "banner:2"}, func(ctx context.Context, conn *pgx.Conn, keys []string) (map[string][]byte, error) {
		var key, name string
		values := map[string][]byte{}
		rows, _ := conn.Query(ctx, `SELECT key, name FROM unnest($1::text[]) key JOIN events ON id = split_part(key, ':', 2)::bigint`, keys)
		_, err := pgx.ForEachRow(rows, []any{&key, &name}, func() error {
			values[key] = []byte("Tonight: " + name)
			return nil
		})
		return values, err
	})
	fmt.Println(stored, err)
}
