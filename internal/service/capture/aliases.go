package capture

import "github.com/stokercache/stoker/internal/store/postgres/replication"

var RecordPosition = replication.RecordPosition
