package hotkeys

import "github.com/stokercache/stoker/internal/core/heat"

var Share = heat.Share
