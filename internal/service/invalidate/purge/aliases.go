package purge

import "github.com/stokercache/stoker/internal/store/cdn"

type Secrets = cdn.Secrets
