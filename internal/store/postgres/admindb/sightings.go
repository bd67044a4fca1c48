package admindb

import (
	"context"

	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// ReadSightings returns what the leader remembers of the shards.
func ReadSightings(ctx context.Context, c control.Conn) (sightings health.Sightings, err error) {
	err = c.QueryRow(ctx, `SELECT body FROM stoker.sightings`).Scan(&sightings)
	return sightings, err
}

// SaveSightings replaces that, unless another leader has made a later visit.
func SaveSightings(ctx context.Context, db *control.DB, sightings health.Sightings) error {
	_, err := db.Write(ctx, `UPDATE stoker.sightings SET body = $1::text::jsonb WHERE coalesce((body ->> 'visit')::bigint, 0) <= $2`,
		control.JSON(&sightings), sightings.Visit)
	return err
}
