package catalog

import (
	"github.com/stokercache/stoker/internal/store/postgres/publication"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

type Shape = publication.Shape
type Shapes = publication.Shapes
type Writer = publication.Writer
type Slot = replication.Slot

var CreatePublication = publication.Create
var Publish = publication.Publish
var ReadShapes = publication.ReadShapes
var Tables = publication.Tables
var Unpublish = publication.Unpublish
var Writers = publication.Writers
var CheckServer = replication.CheckServer
var DropSlot = replication.DropSlot
var EnsureSlot = replication.EnsureSlot
var ReadSlot = replication.ReadSlot
